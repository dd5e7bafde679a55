// SQLite has no exact decimals and no date type. Where a column holds either as text, these functions give
// text that compares by value.
import { parseMicroseconds } from '../../data/sql';
import { parseDecimal, sortableDecimal } from '../decimals';
import { fromMilliseconds, numeralOf } from './decoders';

/** A numeral as text that sorts by value. Anything else is given back. */
export function sortableNumeral(raw: unknown): unknown {
  const number = raw === null ? undefined : parseDecimal(numeralOf(raw));
  return number ? sortableDecimal(number) : raw;
}

/** An instant, however it is spelled, as text that sorts by time. Anything else is given back. */
export function sortableInstant(raw: unknown): unknown {
  const text = fromMilliseconds(raw)?.toISOString() ?? raw;
  return typeof text === 'string' ? (parseMicroseconds(text) ?? text) : text;
}

interface SqliteDatabase {
  function(name: string, options: object, body: (raw: unknown) => unknown): unknown;
  aggregate(name: string, options: object): unknown;
}

/** The options of an aggregate that keeps the least numeral, or the greatest. */
function extremeNumeral(wantsLeast: boolean): object {
  const step = (best: unknown, raw: unknown): unknown => {
    if (best === null || raw === null) return best ?? raw;
    return String(sortableNumeral(raw)) < String(sortableNumeral(best)) === wantsLeast ? raw : best;
  };
  return { safeIntegers: true, start: null, step };
}

/** Runs a statement, and again with the functions defined if this connection lacked them. */
export async function withSqliteFunctions<T>(connection: unknown, run: () => Promise<T>): Promise<T> {
  try {
    return await run();
  } catch (error) {
    if (!(error as Error).message.startsWith('no such function: ravel_')) throw error;
    const options = { deterministic: true, safeIntegers: true };
    (connection as SqliteDatabase).function('ravel_decimal', options, sortableNumeral);
    (connection as SqliteDatabase).function('ravel_instant', options, sortableInstant);
    (connection as SqliteDatabase).aggregate('ravel_min', extremeNumeral(true));
    (connection as SqliteDatabase).aggregate('ravel_max', extremeNumeral(false));
    return run();
  }
}
