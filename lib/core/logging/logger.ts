/** The levels, with intel's numbers. */
export const LEVELS = Object.freeze({
  ALL: 0,
  TRACE: 10,
  VERBOSE: 20,
  DEBUG: 30,
  INFO: 40,
  WARN: 50,
  ERROR: 60,
  CRITICAL: 70,
  NONE: Infinity,
});

/** Writes log lines under one name. Arguments are joined as by `console.log`; errors keep their stacks. */
export interface Logger {
  trace(...parts: unknown[]): void;
  verbose(...parts: unknown[]): void;
  debug(...parts: unknown[]): void;
  info(...parts: unknown[]): void;
  warn(...parts: unknown[]): void;
  error(...parts: unknown[]): void;
  critical(...parts: unknown[]): void;
  /** Sets the lowest level that is written, as a name or one of `app.log`'s constants. */
  setLevel(level: string | number): void;
}

/** `app.log`: a logger, the level constants, and the source of other loggers. */
export interface AppLog extends Logger, Readonly<Record<keyof typeof LEVELS, number>> {
  /** The logger of that name, which is created on first use. */
  getLogger(name: string): Logger;
  /** Also sends this app's records to an intel handler, such as `new intel.handlers.File(path)`. */
  addHandler(handler: object): void;
}

/** Each level by its number, and by its name and its number as text. */
const NUMBERS = new Map<unknown, number>();
for (const [name, number] of Object.entries(LEVELS))
  NUMBERS.set(number, number).set(String(number), number).set(name.toLowerCase(), number);
NUMBERS.set('warning', LEVELS.WARN);

/** @internal The number of a level, given by name or number. */
export function levelNumber(level: unknown): number | undefined {
  return NUMBERS.get(typeof level === 'string' ? level.trim().toLowerCase() : level);
}
