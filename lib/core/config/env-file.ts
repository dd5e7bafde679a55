import fs from 'node:fs';
import { UsageError } from '../../../decorators/usage-error';
import { jsonEncoding } from './text';

/**
 * Adds the variables of a `.env` file to `process.env`, where those that are set already keep their values.
 * Unlike `process.loadEnvFile`, it reads the file however an editor saved it. A missing file is an error.
 *
 * @example
 * ```ts
 * import { loadEnvFile } from 'ravel';
 *
 * loadEnvFile('.env');
 * ```
 */
export function loadEnvFile(file: string): void {
  const { parse } = require('dotenv') as typeof import('dotenv');
  for (const [name, value] of Object.entries(parse(readText(file)))) process.env[name] ??= value;
}

function readText(file: string): string {
  const bytes = fs.readFileSync(file);
  // Like JSON, the file starts with an ASCII character.
  const encoding = jsonEncoding(bytes) ?? 'utf-8';
  const text = new TextDecoder(encoding).decode(bytes);
  // A comment in another encoding does no harm, but a password would be changed.
  const place = text.split(/\r\n?|\n/).findIndex((line) => !/^\s*#/.test(line) && line.includes('\ufffd'));
  if (place < 0) return text;
  throw new UsageError(
    'RAVEL_ENV_FILE_INVALID',
    `${file}:${place + 1}: this is not ${encoding.toUpperCase()} text. Save the file as UTF-8.`,
  );
}
