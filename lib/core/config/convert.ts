import type { StandardSchemaV1 } from '@standard-schema/spec';
import { UsageError } from '../../../decorators/usage-error';
import * as types from './types';

/** A parameter, as the framework or the app registered it. */
export interface ParameterDefinition {
  readonly required?: boolean | undefined;
  readonly default?: unknown;
  readonly description?: string | undefined;
  readonly schema?: StandardSchemaV1 | undefined;
  readonly type?: types.ParameterType;
  /** A variable that the platform sets, such as `PORT`. It overrides only the default. */
  readonly variable?: string;
  /** Whether the value is read on each use, so that a change after `init()` needs no warning. */
  readonly live?: boolean;
}

/** A value, and where it came from. */
export interface Setting {
  readonly value: unknown;
  /** Names the parameter and its source, to begin a message. */
  readonly where: string;
  /** Whether it is text that may stand for another type: from a variable, or from the rc file. */
  readonly isText: boolean;
  /** A weaker source's value, whose type the text takes when the parameter declares none. */
  readonly example?: unknown;
}

function invalid({ where }: Setting, problem: string): UsageError {
  return new UsageError('RAVEL_PARAMETER_INVALID', `${where} ${problem}.`);
}

// Some schema libraries quote what they received, and it may be a secret.
function withoutValues(message: string, value: unknown, depth = 0): string {
  if (typeof value === 'string' || typeof value === 'number') {
    const pattern = String(value).replace(/[^\w\s]/g, '\\$&');
    return pattern ? message.replace(new RegExp(`(?<!\\w)${pattern}(?!\\w)`, 'g'), '…') : message;
  }
  if (typeof value !== 'object' || value === null || depth > 8) return message;
  return Object.values(value).reduce<string>((text, each) => withoutValues(text, each, depth + 1), message);
}

function bySchema(schema: StandardSchemaV1, setting: Setting): unknown {
  const { value, isText } = setting;
  const readers = [types.number, types.boolean, types.object, types.list, types.listOf(types.number)];
  const readings = isText ? readers.map((type) => type.convert(value)) : [];
  let nearest: readonly StandardSchemaV1.Issue[] | undefined;
  for (const reading of [value, ...readings.filter((each) => each !== undefined)]) {
    const result = schema['~standard'].validate(reading);
    if (result instanceof Promise) {
      result.catch(() => {});
      throw invalid(setting, 'has an async schema, but get() is synchronous. Use a synchronous one');
    }
    if (!result.issues) return result.value;
    // Report the issues of the converted value, which say more than "expected a number, got text".
    // A list is the exception, because any text can be read as a list.
    if (!nearest || !Array.isArray(reading)) nearest = result.issues;
  }
  const problems = (nearest ?? []).map(({ message, path = [] }) => {
    const keys = path.map((step) => String(typeof step === 'object' ? step.key : step));
    const safe = withoutValues(message.replace(/(received|was) "[^]*"/g, '$1 "…"'), [value, readings]);
    return keys.length > 0 ? `${keys.join('.')}: ${safe}` : safe;
  });
  throw invalid(setting, `is not valid: ${problems.join('; ')}`);
}

/** The setting's value in the parameter's type. No error quotes the value. */
export function convert(definition: ParameterDefinition, setting: Setting): unknown {
  const { value, isText, example } = setting;
  if (definition.schema) return bySchema(definition.schema, setting);
  // A built-in parameter that has a default can't be set to null, because its users expect a value.
  const needsValue = definition.type && (definition.default ?? undefined) !== undefined;
  if (value === undefined || (value === null && !needsValue)) return value;
  const type = definition.type ?? (isText ? types.typeLike(definition.default ?? example) : undefined);
  if (type) {
    const converted = type.convert(value);
    if (converted === undefined) throw invalid(setting, `must be ${type.expected}`);
    return converted;
  }
  // With no type to go by, only JSON structures are read: '007' may well be a password.
  if (!isText || !/^\s*[[{]/.test(value as string)) return value;
  const parsed = types.parseJson(value as string);
  if (parsed === undefined && types.object.convert(definition.default ?? example)) {
    throw invalid(setting, 'must be valid JSON');
  }
  return parsed ?? value;
}
