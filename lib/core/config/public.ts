import type { StandardSchemaV1 } from '@standard-schema/spec';

/** The options of `registerParameter()`. */
export interface ParameterOptions {
  /** Whether `listen()` refuses to start without a value. */
  required?: boolean;
  /** The value when no source gives one. Without a schema, text is converted to this value's type. */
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

/**
 * A place that parameters are read from, such as etcd or a secrets manager. Add one with
 * `app.addParameterSource()`. Its values rank below the environment and above the rc file.
 */
export interface ParameterSource {
  /** Names the source in errors, as in "'port' from etcd must be a whole number". */
  readonly name: string;
  /**
   * Gives values by parameter name. `init()` calls it once, and fails if it rejects. Text is converted as
   * an environment variable is, and empty text counts as unset.
   */
  load(): Promise<Record<string, unknown>> | Record<string, unknown>;
}
