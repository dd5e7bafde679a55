// Running Standard Schemas and reading their JSON Schema, which validation and OpenAPI both do.
export {
  andThen,
  checkNothing,
  checkOf,
  isPending,
  keysOf,
  placeOf,
  type Check,
  type Eventual,
  type Issue,
  type Result,
  type Schema,
} from './check';
export {
  CHECKBOX,
  fieldsOf,
  isObject,
  listed,
  OPAQUE,
  pointerOf,
  targetOf,
  toJsonSchema,
  typesOf,
  type Field,
  type Side,
} from './json-schema';
