// The chaos run starts its throwaway servers on loopback with the tests' own helpers.
import { require } from 'tsx/cjs/api';

const load = (name) => require(`../../test/support/${name}.ts`, import.meta.url);

export const { launch, queryOnce } = load('databases-servers');
export const { startRedis } = load('redis');
export const { freePort, until } = load('wait');
