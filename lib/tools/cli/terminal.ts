import path from 'node:path';
import { styleText } from 'node:util';

type Style = Parameters<typeof styleText>[0];

const writeOut = process.stdout.write.bind(process.stdout);

/** The text in colour, if the stream is a terminal that wants it. */
export function paint(style: Style, text: string, stream: NodeJS.WriteStream = process.stdout): string {
  // Later versions of Node would otherwise judge by standard output, whichever stream is meant.
  const styled = styleText as (style: Style, text: string, options: object) => string;
  return stream.isTTY && stream.hasColors() ? styled(style, text, { validateStream: false }) : text;
}

/** Writes a command's result, to standard output. */
export function print(...lines: string[]): void {
  writeOut(`${lines.join('\n')}\n`);
}

/** Prints rows in aligned columns, below their headings. */
export function printTable(headings: string[], rows: string[][]): void {
  const widths = headings.map((heading, at) =>
    rows.reduce((widest, row) => Math.max(widest, row[at]?.length ?? 0), heading.length),
  );
  const line = (row: string[]): string =>
    row
      .map((cell, at) => cell.padEnd(widths[at] ?? 0))
      .join('  ')
      .trimEnd();
  print(paint('bold', line(headings)), rows.map(line).join('\n'));
}

/** Writes progress, advice or an error to standard error. */
export function note(...lines: string[]): void {
  process.stderr.write(`${lines.join('\n')}\n`);
}

/** Sends whatever the app logs or prints to standard error, so that a result can be piped. */
export function reserveOutput(): void {
  process.stdout.write = process.stderr.write.bind(process.stderr);
}

/** Ends the process, even if the app left work running, once all output has been written. */
export function exit(code: number): void {
  writeOut('', () => process.stderr.write('', () => process.exit(code)));
}

const startingFolder = process.cwd();

/** A path as the user would type it, from where the command was given. */
export const shown = (file: string): string => path.relative(startingFolder, file) || '.';

export const count = (number: number, noun: string): string => `${number} ${noun}${number === 1 ? '' : 's'}`;
