import fs from 'node:fs';
import path from 'node:path';
import type { Command as Program } from 'commander';
import { internalsOf } from '../../app/built-ins';
import type { Command, CommandCall } from '../../app/plugin';
import { importedPlugins, pluginNamed } from '../../app/plugin/internal';
import type { Ravel } from '../../app/ravel';
import { asFile, asFolder } from '../../core/config';
import { loadApp, wiredApp } from './load-app';
import { locateApp, searchForApp, SOURCE_EXTENSIONS, withExtension, type AppPlace } from './locate';
import { print, printTable, reserveOutput } from './terminal';

type Input = Pick<CommandCall<unknown>, 'args' | 'options'>;

export const FILE_HELP = 'the file that exports the app (default: app.ts or app.js, here or in src)';

/** A bare word is an argument, even if a folder has that name too. So is a file of data, such as `./rows.csv`. */
function isAppPath(word: string): boolean {
  const extension = path.extname(word);
  if (SOURCE_EXTENSIONS.includes(extension)) return true;
  if (asFile(word) && !['', '.jsx', '.tsx'].includes(extension)) return false;
  return /^\.|[/\\]/.test(word) && (fs.existsSync(word) || withExtension(word) !== undefined);
}

/** A cell may quote a user's text, and a terminal would obey the control characters in it. */
function printPlainTable(headings: string[], rows: string[][]): void {
  printTable(
    headings,
    rows.map((row) => row.map((cell) => cell.replace(/\p{Cc}/gu, ' '))),
  );
}

async function call(app: Ravel, plugin: string, command: Command<unknown>, input: Input): Promise<void> {
  const feature = pluginNamed(internalsOf(app, 'The command line').features, plugin);
  // The app may have another copy of the plugin than the command line does, and only that copy knows its instance.
  const own = feature?.definition.commands?.find(({ usage }) => usage === command.usage) ?? command;
  await own.run({ ...input, app, instance: feature?.instance, print, printTable: printPlainTable });
}

async function runWired(place: AppPlace, run: (app: Ravel) => Promise<void>): Promise<void> {
  const app = await wiredApp(place);
  try {
    await run(app);
  } finally {
    // The app is not closed, since that would run its closing hooks.
    for (const feature of internalsOf(app, 'The command line').features.all.toReversed())
      await feature.stop?.();
  }
}

async function runStarted(place: AppPlace, run: (app: Ravel) => Promise<void>): Promise<void> {
  const app = await loadApp(place);
  internalsOf(app, 'The command line').status.purpose = 'work';
  const ended = new Promise<void>((resolve) => app.once('end', () => resolve()));
  try {
    await app.init();
    await run(app);
    // An app that handles signals itself does so in its main file, which this command doesn't run.
    await app.set('handle signals', true).listen();
    await ended;
  } finally {
    await app.close();
  }
}

/** Takes the app's file off the end of a command's words. */
function splitOffFile(words: string[], command: Program): { args: string[]; file: string | undefined } {
  const declared = command.registeredArguments;
  const last = words.at(-1) ?? '';
  const canBeArgument = declared.some(({ variadic }) => variadic) || words.length < declared.length;
  const isRequired = words.length <= declared.filter(({ required }) => required).length;
  const isFile = !isRequired && (!canBeArgument || isAppPath(last));
  return isFile ? { args: words.slice(0, -1), file: last } : { args: words, file: undefined };
}

function addCommand(program: Program, plugin: string, command: Command<unknown>): void {
  const words = command.usage.split(' ');
  const [first = '', second] = words.filter((word) => !/^[<[]/.test(word));
  const existing = program.commands.find((each) => each.name() === first);
  // A name that is taken keeps its meaning. Only a group of subcommands can be added to.
  if (existing && (!second || existing.commands.length === 0)) return;
  if (existing?.commands.some((each) => each.name() === second)) return;

  const parent = second ? (existing ?? program.command(first)) : program;
  const added = parent.command(words.slice(second ? 1 : 0).join(' '), {
    isDefault: !!second && !!command.isDefault,
  });
  added.description(command.description);
  if (second && !existing) parent.description(`${command.description}, and more`);
  if (!command.usage.includes('...')) added.argument('[file]', FILE_HELP);
  for (const [flags, description] of Object.entries(command.options ?? {})) added.option(flags, description);
  added.action(() => {
    const { args, file } = splitOffFile(added.args, added);
    const run = (app: Ravel): Promise<void> => call(app, plugin, command, { args, options: added.opts() });
    return command.startsApp ? runStarted(locateApp(file), run) : runWired(locateApp(file), run);
  });
}

/** Adds the commands of every plugin that has been imported so far. */
export function addPluginCommands(program: Program): void {
  for (const { name, commands = [] } of importedPlugins.values()) {
    for (const command of commands) addCommand(program, name, command);
  }
}

/** Imports the app that the words name, or else the one that a search finds, and so the plugins that it uses. */
export async function importPluginsOfApp(words: readonly string[]): Promise<void> {
  // The words include the values of options, so a folder with no app in it may well be one of those.
  const holdsApp = (folder: string): boolean =>
    ['app', 'src/app'].some((stem) => withExtension(path.join(folder, stem)));
  const file = words.findLast((word) => isAppPath(word) && (!asFolder(word) || holdsApp(word)));
  const place = file === undefined ? searchForApp() : locateApp(file);
  if (!place) return;
  const folder = process.cwd();
  reserveOutput();
  await internalsOf(await loadApp(place), 'The command line').container.registry.importFiles();
  // The command's own arguments start from where it was given.
  process.chdir(folder);
}
