import { UsageError } from '../../../decorators/usage-error';

const REFERENCE = /\$(?:\$|\{([A-Za-z_]\w*)(?::-([^}]*))?\}|([A-Za-z_]\w*))/g;
const MAX_DEPTH = 32;

function isPlainObject(value: unknown): value is object {
  if (typeof value !== 'object' || value === null) return false;
  return [null, Object.prototype].includes(Object.getPrototypeOf(value) as object | null);
}

/** An rc value with its environment variables filled in. `where` names the parameter and the file. */
export function expandVariables(value: unknown, where: string, depth = 0): unknown {
  if (depth > MAX_DEPTH) {
    throw new UsageError('RAVEL_PARAMETER_INVALID', `${where} nests deeper than ${MAX_DEPTH} levels.`);
  }
  const below = (each: unknown): unknown => expandVariables(each, where, depth + 1);
  if (Array.isArray(value)) return value.map(below);
  if (isPlainObject(value)) {
    return Object.fromEntries(Object.entries(value).map(([key, each]) => [key, below(each)]));
  }
  if (typeof value !== 'string') return value;

  return value.replace(REFERENCE, (whole, braced?: string, fallback?: string, bare?: string) => {
    const name = braced ?? bare;
    if (name === undefined) return '$';
    // Nested strings are often passwords, where a bare $word is just text.
    if (bare !== undefined && depth > 0) return whole;
    const held = Object.hasOwn(process.env, name) ? process.env[name] : undefined;
    // As in a shell, the fallback also stands in for an empty variable.
    if (fallback !== undefined) return held || fallback.replaceAll('$$', () => '$');
    if (held !== undefined) return held;
    throw new UsageError(
      'RAVEL_VARIABLE_UNSET',
      `${where} needs the environment variable ${name}, which is not set. Set it, give a fallback (\${${name}:-value}), or write $$ for a dollar sign.`,
    );
  });
}
