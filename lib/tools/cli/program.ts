import { Argument, Command, Option } from 'commander';
// Importing a plugin makes its commands known, so that the help lists them outside an app too.
import '../../plugins/jobs';
import { check } from './commands/check';
import { openConsole } from './commands/console';
import { dev } from './commands/dev';
import { generate, KINDS } from './commands/generate';
import { generateModels } from './commands/generate-models';
import { graph } from './commands/graph';
import * as migrate from './commands/migrate';
import { createApp, DATABASES } from './commands/new';
import { openapi } from './commands/openapi';
import { routes } from './commands/routes';
import { ownManifest } from './own-package';
import { addPluginCommands, FILE_HELP, importPluginsOfApp } from './plugin-commands';
import { report } from './report';
import { exit } from './terminal';

const appFile = (): Argument => new Argument('[file]', FILE_HELP);

function defineCommands(): Command {
  const program = new Command('ravel')
    .description('Make, run and inspect Ravel apps.')
    .version(ownManifest().version ?? '')
    .option('--stack', 'show a failure with its stack')
    .configureHelp({ showGlobalOptions: true })
    .showHelpAfterError('Add --help to see how it is used.');
  const command = (usage: string, description: string): Command =>
    program.command(usage).description(description);

  command('new', 'make a working app')
    .argument('<dir>', 'a folder that is new or empty')
    .addOption(
      new Option('--db <database>', 'its database').choices(Object.keys(DATABASES)).default('sqlite'),
    )
    .action(createApp);
  command('generate', 'write one file and its test, or the Models of a database')
    .addArgument(new Argument('<kind>', 'what to write').choices(KINDS))
    .argument('<name>', 'such as invoices, or billing/invoices')
    .addArgument(appFile())
    .action(generate)
    .command('models')
    .description('write a Model for each table of the database')
    .addArgument(appFile())
    .option('--dir <folder>', 'where to write them (default: models or modules, beside the app)')
    .option('--provider <name>', 'the database, when the app has several')
    .action(generateModels);
  command('dev', 'run from source, restarting on change').addArgument(appFile()).action(dev);
  command('routes', "list each route's verb, path, handler and steps")
    .addArgument(appFile())
    .option('--json', 'print JSON')
    .action(routes);
  command('graph', 'print the dependency graph as Mermaid').addArgument(appFile()).action(graph);
  command('check', 'report every wiring and parameter fault').addArgument(appFile()).action(check);
  command('openapi', 'print the OpenAPI document').addArgument(appFile()).action(openapi);
  command('console', 'open a REPL with the Modules by name').addArgument(appFile()).action(openConsole);

  const migrations = command('migrate', "bring the database's tables in step with the Models");
  const migration = (usage: string, description: string): Command =>
    migrations
      .command(usage)
      .description(description)
      .addArgument(appFile())
      .option('--provider <name>', 'the database, when the app has several');
  migration('make <name>', 'write a migration from what the database lacks').action(migrate.make);
  migration('up', 'apply the pending migrations').action(migrate.up);
  migration('down', 'undo the latest migration').action(migrate.down);
  migration('status', 'list the migrations, applied and pending').action(migrate.status);
  addPluginCommands(program);
  return program;
}

async function parse(program: Command, argv: string[]): Promise<void> {
  const words = argv.slice(2).filter((word) => !word.startsWith('-'));
  const name = words[0] === 'help' ? words[1] : words[0];
  // Only the app knows which other plugins it uses.
  if (name !== undefined && !program.commands.some((command) => command.name() === name)) {
    await importPluginsOfApp(words);
    addPluginCommands(program);
  }
  await program.parseAsync(argv);
}

/** Runs the command that the arguments name, and ends the process. */
export function run(argv: string[]): void {
  const program = defineCommands();
  const fail = (error: unknown): void => {
    report(error, program.opts().stack === true);
    exit(1);
  };
  // A pipe that its reader has closed, as `head` does, is not a failure of the command.
  process.stdout.on('error', (error: NodeJS.ErrnoException) => process.exit(error.code === 'EPIPE' ? 0 : 1));
  // When the app waits for a promise that nothing can settle, Node would exit with code 0 and no message.
  process.once('beforeExit', () => fail(new Error('The app awaits a promise that nothing will settle.')));
  parse(program, argv).then(() => exit(0), fail);
}
