import type * as Driver from 'mongodb';
import { invalid, type Settings } from '../database/settings';

/** The driver's waits are long or unbounded by default, so they follow `acquireTimeout` unless they are given. */
const BOUNDED_WAITS = ['serverSelectionTimeoutMS', 'waitQueueTimeoutMS', 'connectTimeoutMS'];

/** The driver doesn't always say which option it refuses, so each is tried by itself. No client is connected. */
function unknownOptions(driver: typeof Driver, url: string, options: Settings['options']): string[] {
  const given = [...new URLSearchParams(url.split('?')[1]), ...Object.entries(options)];
  return given.flatMap(([name, value]) => {
    try {
      new driver.MongoClient('mongodb://localhost', { [name]: value });
      return [];
    } catch (error) {
      return /^\w{1,40}$/.test(name) && /unsupported option|not supported/.test(String(error)) ? [name] : [];
    }
  });
}

/** A client that is not yet connected. */
export function createClient(
  driver: typeof Driver,
  { parameter, url, options, acquireTimeout }: Settings,
): Driver.MongoClient {
  if (!url || !/^mongodb(\+srv)?:\/\//.test(url))
    throw invalid(parameter, 'needs a URL such as mongodb://localhost/shop, by itself or as its url');
  const waits = BOUNDED_WAITS.filter((name) => !new RegExp(`[?&]${name}=`, 'i').test(url));
  try {
    return new driver.MongoClient(url, {
      ...Object.fromEntries(waits.map((name) => [name, acquireTimeout])),
      ...options,
    });
  } catch (error) {
    const unknown = unknownOptions(driver, url, options);
    if (unknown.length > 0)
      throw invalid(
        parameter,
        `has ${unknown.join(' and ')}, which MongoDB's driver doesn't know. Remove or correct it`,
      );
    // Some of the driver's messages quote the URL, password and all.
    throw invalid(
      parameter,
      `is refused by the driver: ${(error as Error).message.replaceAll(url, '…').replace(/\.$/, '')}`,
    );
  }
}
