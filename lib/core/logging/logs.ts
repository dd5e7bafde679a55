import { UsageError } from '../../../decorators/usage-error';
import { oneOf, type Parameters, type ParameterType } from '../config';
import type { Work } from '../unit-of-work';
import { describeParts, jsonLine, prettyLine, timeNow, type LogLine } from './format';
import { createIntelLogger, type IntelLogger } from './intel';
import { LEVELS, levelNumber, type AppLog, type Logger } from './logger';
import { writeNow, writeSoon } from './output';

type LevelName = Exclude<keyof Logger, 'setLevel'>;
const METHODS: readonly LevelName[] = ['trace', 'verbose', 'debug', 'info', 'warn', 'error', 'critical'];
const LEVEL_NAMES = `${METHODS.join(', ')} or none`;

const level: ParameterType = {
  expected: LEVEL_NAMES,
  convert: (value) => (levelNumber(value) === undefined ? undefined : value),
};

/** One app's logging. */
export class Logs {
  readonly #parameters: Parameters | undefined;
  readonly #work: Work | undefined;
  readonly #loggers = new Map<string, Logger>();
  readonly #levels = new Map<string, number>();
  /** Serves the handlers that the app adds. Most apps add none, so intel is loaded with the first. */
  #intel: IntelLogger | undefined;

  /** `app.log`, which the framework writes through too. */
  readonly root: AppLog;
  /** Gives the fields that tie a line to the caller's trace. Telemetry sets it. */
  traceFields: (() => LogLine['fields']) | undefined;

  /** With no parameters, as for a Module in a unit test, only warnings and worse are written. */
  constructor(parameters?: Parameters, work?: Work) {
    this.#work = work;
    this.#parameters = parameters;
    parameters?.register({
      'log level': { type: level, default: 'info', live: true },
      'log format': {
        type: oneOf('pretty', 'json'),
        default: process.stdout.isTTY ? 'pretty' : 'json',
        live: true,
      },
    });
    this.root = {
      ...this.logger('ravel'),
      ...LEVELS,
      setLevel: (value) => parameters?.set('log level', value),
      getLogger: (name) => this.logger(name),
      addHandler: (handler) => (this.#intel ??= createIntelLogger()).addHandler(handler),
    };
    if (parameters) parameters.warn = (message) => this.root.warn(message);
  }

  logger(name: string): Logger {
    let logger = this.#loggers.get(name);
    if (!logger) {
      const methods = METHODS.map((method) => [
        method,
        (...parts: unknown[]) => this.write(name, method, parts),
      ]);
      logger = {
        ...(Object.fromEntries(methods) as Omit<Logger, 'setLevel'>),
        setLevel: (value) => {
          const number = levelNumber(value);
          if (number === undefined)
            throw new UsageError('RAVEL_BAD_ARGUMENT', `setLevel() takes ${LEVEL_NAMES}.`);
          this.#levels.set(name, number);
        },
      };
      this.#loggers.set(name, logger);
    }
    return logger;
  }

  write(name: string, level: LevelName, parts: readonly unknown[]): void {
    if (!this.#isWritten(name, level)) return;
    const { message, stack } = describeParts(parts);
    const requestId = this.#work?.current?.requestId;
    const fields = this.traceFields?.();
    this.#emit({ time: timeNow(), level, name, message, stack, requestId, fields }, writeNow);
  }

  /** Writes the line of a request that has ended. There are many of these, so they are written in batches. */
  writeRequest(requestId: string, message: string, fields: LogLine['fields']): void {
    const name = 'request';
    const level = 'info';
    if (!this.#isWritten(name, level)) return;
    this.#emit({ time: timeNow(), level, name, message, stack: undefined, requestId, fields }, writeSoon);
  }

  #isWritten(name: string, level: LevelName): boolean {
    const lowest = this.#levels.get(name) ?? levelNumber(this.#setting('log level')) ?? LEVELS.WARN;
    return (levelNumber(level) as number) >= lowest;
  }

  #emit(entry: LogLine, output: (line: string) => void): void {
    const line = this.#setting('log format') === 'json' ? jsonLine(entry) : prettyLine(entry);
    output(line);
    const intel = this.#intel;
    if (!intel) return;
    // The arguments are added afterwards. makeRecord() would pass them to util.isError, which prints a warning on Node 22.
    const record = intel.makeRecord(entry.name, levelNumber(entry.level) as number, []);
    record.args.push(entry.stack ? `${entry.message}\n${entry.stack}` : entry.message);
    intel.handle(Object.defineProperty(record, 'line', { value: line }));
  }

  #setting(name: string): unknown {
    try {
      return this.#parameters?.get(name);
    } catch {
      // A faulty rc file is reported by init(), and must not stop a line from being logged.
      return undefined;
    }
  }
}
