import type { Ravel } from '../ravel';

/** What a command is run with. */
export interface CommandCall<Instance> {
  readonly app: Ravel;
  /** What the plugin's `setup` returned, or `undefined` if the app doesn't use the plugin. */
  readonly instance: Instance | undefined;
  /** The arguments, in order, without the app's file. */
  readonly args: readonly string[];
  /** The options, by their long names in camel case. */
  readonly options: Readonly<Record<string, string | boolean | undefined>>;
  /** Writes lines of the result. While a command runs, `console.log` and the app's log go to standard error. */
  print(this: void, ...lines: string[]): void;
  /** Writes rows in aligned columns. Control characters in a cell become spaces. */
  printTable(this: void, headings: string[], rows: string[][]): void;
}

/** A command that a plugin adds to `ravel`. Each also takes the app's file, as its last argument. */
export interface Command<Instance> {
  /** One or two words, and then the arguments: `audit list`, `audit show <id>`, `work [queues...]`. */
  readonly usage: string;
  readonly description: string;
  /** A description for each option, such as `'--json'` or `'--limit <count>'`. */
  readonly options?: Readonly<Record<string, string>>;
  /** Whether the first of its two words is enough to run it. */
  readonly isDefault?: boolean;
  /**
   * Without this, the app is wired, no hook runs, and the process ends when `run` does. With it, `run` is called
   * after `init()`, and the app then runs with no port open until it gets a signal.
   */
  readonly startsApp?: boolean;
  run(call: CommandCall<Instance>): unknown;
}
