import { object, text, wholeNumber, type ParameterDefinition, type ParameterType } from '../../core/config';

const redisUrl: ParameterType<string> = {
  expected: 'a redis:// or rediss:// URL',
  convert: (value) =>
    typeof value === 'string' && (value === '' || (/^rediss?:\/\/./.test(value) && URL.canParse(value)))
      ? value
      : undefined,
};

export const REDIS_PARAMETERS: Record<string, ParameterDefinition> = {
  'redis host': { type: text },
  'redis port': { type: wholeNumber(1, 65535), default: 6379 },
  'redis password': { type: text },
  'redis max retries': { type: wholeNumber(0), default: 10 },
  'redis keepalive interval': { type: wholeNumber(0), default: 1000 },
  'redis url': { type: redisUrl },
  'redis options': { type: object },
  'redis prefix': { type: text, default: 'ravel:' },
};

/** The options that say where Redis is. */
export const ADDRESS_OPTIONS = ['host', 'port', 'path', 'sentinels', 'cluster', 'Connector'];
