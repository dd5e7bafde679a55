import type { StandardSchemaV1 } from '@standard-schema/spec';

/** The options of `registerParameter()`. */
export interface ParameterOptions {
  /** Whether `listen()` refuses to start without a value. */
  required?: boolean;
  default?: unknown;
  /** A Standard Schema (Zod, Valibot, ArkType) that checks and converts values. */
  schema?: StandardSchemaV1;
  /** Shown when the parameter is missing. */
  description?: string;
}

/** Reads the app's parameters. */
export interface Params {
  /** The parameter's value. An unknown name throws. */
  get<T = unknown>(name: string): T;
}
