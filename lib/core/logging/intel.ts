import util from 'node:util';

/** intel has no types, so this file declares the parts of its API that Ravel uses. */
export interface IntelRecord {
  /** The line as standard output has it. */
  line?: string;
  level: number;
  args: unknown[];
}

export interface IntelLogger {
  propagate: boolean;
  addHandler(handler: object): void;
  makeRecord(name: string, level: number, args: unknown[]): IntelRecord;
  handle(record: IntelRecord): void;
}

interface Intel {
  getLogger(name: string): IntelLogger;
}

const APPS = Symbol.for('ravel.loggers');

/**
 * A new intel logger that has no handler, and shares nothing with other apps. An app has
 * only one, because intel keeps every logger for ever, and scans them all whenever it makes another.
 */
export function createIntelLogger(): IntelLogger {
  // intel calls these two, which Node 23 removed.
  const removed = util as { isError?: unknown; isRegExp?: unknown };
  removed.isError ??= (value: unknown): boolean => value instanceof Error;
  removed.isRegExp ??= util.types.isRegExp;

  const intel = require('intel') as Intel & { [APPS]?: number };
  intel[APPS] = (intel[APPS] ?? 0) + 1;
  const logger = intel.getLogger(`ravel-app-${intel[APPS]}`);
  logger.propagate = false;
  return logger;
}
