import {
  boolean,
  listOf,
  object,
  text,
  wholeNumber,
  type ParameterDefinition,
  type ParameterType,
} from '../../core/config';

const redisAddress: ParameterType = {
  expected: "a redis:// or rediss:// URL, or ioredis's options",
  convert: (value) =>
    typeof value === 'string' && /^(rediss?:\/\/.|$)/.test(value) ? value : object.convert(value),
};

const queues: ParameterType = {
  expected: 'true, false or a list of queues',
  convert: (value) => boolean.convert(value) ?? listOf(text).convert(value),
};

/**
 * The parameters of the features that `require('ravel')` doesn't load. An app knows them from the start, since
 * `set()` and the rc file are read before any class that would bring its feature in.
 */
export const ENTRY_POINT_PARAMETERS: Record<string, ParameterDefinition> = {
  'jobs provider': { type: text },
  'jobs lease': { type: wholeNumber(100, 2 ** 31 - 1), default: 30_000 },
  'jobs retention': { type: wholeNumber(0), default: 86_400_000 },
  'jobs redis': { type: redisAddress },
  'row security': { type: boolean, default: false },
  'run jobs': { type: queues, default: true },
  'socket options': { type: object, default: {} },
  'sync models': { type: boolean, default: false },
};
