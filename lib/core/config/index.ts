export type { ParameterDefinition } from './convert';
export { manifestFor, type Manifest } from './manifest';
export { Parameters } from './parameters';
export type { ParameterOptions, ParameterSource, Params } from './public';
export { asFile, asFolder, nearest, Roots, upwardFrom } from './roots';
export { jsonEncoding, markedEncoding } from './text';
export {
  boolean,
  bytes,
  listOf,
  object,
  oneOf,
  parseJson,
  servedPath,
  text,
  wholeNumber,
  type ParameterType,
} from './types';
export { importedParameters } from './imported-parameters';
export { loadEnvFile } from './env-file';
