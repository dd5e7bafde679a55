import fs from 'node:fs';
import path from 'node:path';
import { UsageError } from '../../../../decorators/usage-error';
import { internalsOf } from '../../../app/built-ins';
import { Faults } from '../../../core/errors';
import type { Generator } from '../../../models/internal';
import { loadApp } from '../load-app';
import { locateApp, withExtension, type AppPlace } from '../locate';
import { modelsFolderOf } from '../own-copy';
import { sourceStyleOf, formatted, specifier, toCommonJs } from '../scaffold/source-style';
import { namesFor, WINDOWS_DEVICE, wordsOf } from '../scaffold/names';
import { announce, writeNew } from '../scaffold/write';
import { count, note, print, reserveOutput, shown } from '../terminal';
import { folderFor } from './generate';

interface Flags {
  dir?: string;
  provider?: string;
}

/** It leaves room for a number, within the length that `namesFor` allows. */
const MAX_FILE_NAME_LENGTH = 90;

/** A name that the database gave may hold characters that would act on the terminal. */
const printable = (text: string): string => text.replace(/\p{Cc}/gu, '?');

/** Names each table's file and class. Tables such as `OrderLines` and `order_lines` are told apart by a number. */
function fileChooser(folder: string, extension: string): Generator.GenerateOptions['fileFor'] {
  const taken = new Set<string>();
  return (table) => {
    const words =
      wordsOf(table).join('-').slice(0, MAX_FILE_NAME_LENGTH).replace(WINDOWS_DEVICE, '$&-table') || 'table';
    let name = words;
    for (let number = 2; taken.has(name); number++) name = `${words}-${number}`;
    taken.add(name);
    const { className } = namesFor(name, 'model');
    const existing = withExtension(path.join(folder, name));
    // The Model of an earlier run can be related to, even before the app registers its folder.
    const isItsModel =
      existing && /\bModel\(\s*['"](.*?)['"],/.exec(fs.readFileSync(existing, 'utf8'))?.[1] === table;
    const obstacle =
      existing && !isItsModel ? `${shown(existing)} exists already, and is never overwritten` : undefined;
    return { file: existing ?? path.join(folder, name + extension), className, obstacle };
  };
}

/** A fault in the app's wiring doesn't stop the work, since a missing Model may be its cause. */
async function readModels(
  place: AppPlace,
  options: Generator.GenerateOptions,
): Promise<Generator.GeneratedModels> {
  reserveOutput();
  const app = await loadApp(place);
  const { lifecycle, transactions } = internalsOf(app, 'The command line');
  const { wiring } = await lifecycle.dryRun();
  try {
    const found = await (modelsFolderOf(place, 'generate') as typeof Generator).generateModels(app, options);
    if (found.sources.size + found.leftOut.length > 0) return found;
    throw new UsageError(
      'RAVEL_NO_TABLES',
      "The app's database has no tables, so no Model was written. Check that its provider's options name the right database.",
    );
  } catch (error) {
    const faults = new Faults();
    for (const fault of wiring) faults.add(fault);
    faults.throwIfAny();
    throw error;
  } finally {
    await transactions.stop();
  }
}

/** `ravel generate models` */
export async function generateModels(given: string | undefined, { dir, provider }: Flags): Promise<void> {
  const place = locateApp(given);
  const { extension, isTypeScript, usesRequire } = sourceStyleOf(place.file);
  const folder = dir === undefined ? folderFor('model', place) : path.resolve(dir);
  if (fs.statSync(folder, { throwIfNoEntry: false })?.isDirectory() === false)
    throw new UsageError('RAVEL_BAD_ARGUMENT', `${shown(folder)} is a file. Give --dir a folder.`);
  const { sources, leftOut } = await readModels(place, {
    isTypeScript,
    provider,
    fileFor: fileChooser(folder, extension),
  });

  const files = new Map<string, string>();
  for (const [file, source] of sources) {
    if (fs.existsSync(file)) leftOut.push(`${shown(file)}: it exists already, and is never overwritten.`);
    else files.set(file, await formatted(file, usesRequire ? toCommonJs(source) : source));
  }
  writeNew(files);
  for (const file of files.keys()) announce(file);
  print(`Wrote ${count(files.size, 'Model')}.`);
  if (leftOut.length > 0) print('Left out:', ...leftOut.map((line) => `  ${printable(line)}`));

  const relative = specifier(place.file, folder);
  if (files.size > 0 && !fs.readFileSync(place.file, 'utf8').includes(relative.replace(/^\.\//, '')))
    note(`Register their folder in ${shown(place.file)}: app.modules('${relative}')`);
}
