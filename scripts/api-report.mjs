// Compares the built package's public surface with the reports in api/. With --write, updates them.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { CompilerState, Extractor, ExtractorConfig } from '@microsoft/api-extractor';
import { entryPoints, read, ROOT, write } from './project.mjs';
import { updateDist } from './update-dist.mjs';

// The quick compiler words its declarations differently, so a report needs the release build.
if (!(await updateDist({ quick: false }))) process.exit(1);

const manifest = path.join(ROOT, 'package.json');
const isWriting = process.argv.includes('--write');
const scratch = fs.mkdtempSync(path.join(os.tmpdir(), 'ravel-api-'));
const entries = entryPoints().map(({ name, types }) => ({
  name: name.replaceAll('/', '-'),
  types: path.join(ROOT, types),
}));

function configFor({ name, types }) {
  const quiet = { default: { logLevel: 'none', addToApiReportFile: false } };
  return ExtractorConfig.prepare({
    packageJsonFullPath: manifest,
    configObjectFullPath: undefined,
    configObject: {
      projectFolder: ROOT,
      mainEntryPointFilePath: types,
      newlineKind: 'lf',
      compiler: {
        overrideTsconfig: {
          compilerOptions: {
            module: 'nodenext',
            types: ['node'],
            skipLibCheck: true,
            // Built-in plugins import `ravel` by name, and API Extractor can't read its `export =` wrapper.
            paths: { ravel: [path.join(ROOT, 'dist/lib/index.d.ts')] },
          },
          files: [types],
        },
      },
      apiReport: {
        enabled: true,
        reportFileName: name,
        reportFolder: scratch,
        reportTempFolder: path.join(scratch, 'temporary'),
        // A type that users reach through another is as binding as one with a name.
        includeForgottenExports: !/^ravel-(providers|testing)/.test(name),
      },
      messages: {
        extractorMessageReporting: { ...quiet, 'ae-forgotten-export': quiet.default },
        tsdocMessageReporting: quiet,
      },
    },
  });
}

/** A report's declarations, without the marks that say which of them have doc comments. */
const declarationsIn = (report) =>
  report
    .split('\n')
    .filter((line) => line.trim() !== '' && !/^\s*\/\/ (@public|\(undocumented\)|\(No @package)/.test(line));

/** The lines of one list that the other lacks. A repeated line has to be there as many times. */
function without(lines, others) {
  const left = [...others];
  return lines.filter((line) => !left.includes(line) || !left.splice(left.indexOf(line), 1));
}

function describeChange(file, before, after) {
  const [old, fresh] = [before, after].map(declarationsIn);
  if (old.join('\n') === fresh.join('\n')) return `${file}: only doc comments differ.`;
  const [removed, added] = [without(old, fresh), without(fresh, old)];
  const isAddition = removed.length === 0 && added.length > 0;
  const verdict = isAddition
    ? 'declarations were added.'
    : 'DECLARATIONS CHANGED. Check that released programs still compile.';
  return [
    `${file}: ${verdict}`,
    ...removed.map((line) => `- ${line}`),
    ...added.map((line) => `+ ${line}`),
  ].join('\n');
}

const built = entries.filter(({ types }) => fs.existsSync(types));
for (const { types } of entries.filter((entry) => !built.includes(entry))) {
  console.error(`package.json exports ${path.relative(ROOT, types)}, which was not built.`);
  process.exitCode = 1;
}

// One compilation serves every entry point.
const compilerState = CompilerState.create(configFor(built[0]), {
  additionalEntryPoints: built.map(({ types }) => types),
});
let stale = 0;
for (const entry of built) {
  const messageCallback = (message) => (message.handled = message.logLevel !== 'error');
  const { errorCount } = Extractor.invoke(configFor(entry), {
    localBuild: true,
    compilerState,
    messageCallback,
  });
  if (errorCount > 0) process.exitCode = 1;
  const file = `api/${entry.name}.api.md`;
  const before = fs.existsSync(path.join(ROOT, file)) ? read(file) : '';
  const after = read(path.join(scratch, path.basename(file)));
  if (before === after) continue;
  console.log(describeChange(file, before, after));
  if (isWriting) write(file, after);
  else stale++;
}
fs.rmSync(scratch, { recursive: true });

if (stale > 0) {
  console.error(
    `${stale} API reports differ. If nothing that is released breaks, run: npm run api -- --write`,
  );
  process.exitCode = 1;
} else {
  console.log(`${built.length} API reports ${isWriting ? 'written' : 'match'}.`);
}
