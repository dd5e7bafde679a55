// Compares the built package's public surface with the reports in api/. With --write, updates them.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { Extractor, ExtractorConfig } from '@microsoft/api-extractor';

const root = path.join(import.meta.dirname, '..');
const manifest = path.join(root, 'package.json');
const isWriting = process.argv.includes('--write');
const scratch = fs.mkdtempSync(path.join(os.tmpdir(), 'ravel-api-'));

const entries = Object.entries(JSON.parse(fs.readFileSync(manifest, 'utf8')).exports)
  .filter(([entry]) => entry !== './package.json')
  .map(([entry, { types = './dist/lib/index.d.ts' }]) => [
    path.posix.join('ravel', entry).replaceAll('/', '-'),
    path.join(root, types),
  ]);

fs.mkdirSync(path.join(root, 'api'), { recursive: true });
let stale = 0;
for (const [name, types] of entries) {
  const quiet = { default: { logLevel: 'none', addToApiReportFile: false } };
  const config = ExtractorConfig.prepare({
    packageJsonFullPath: manifest,
    configObjectFullPath: undefined,
    configObject: {
      projectFolder: root,
      mainEntryPointFilePath: types,
      newlineKind: 'lf',
      compiler: {
        overrideTsconfig: {
          compilerOptions: { module: 'nodenext', types: ['node'], skipLibCheck: true },
          files: [types],
        },
      },
      apiReport: {
        enabled: true,
        reportFileName: name,
        reportFolder: path.join(root, 'api'),
        reportTempFolder: scratch,
        // A type that users reach through another is as binding as one with a name.
        includeForgottenExports: name === 'ravel' || name === 'ravel-models',
      },
      messages: {
        extractorMessageReporting: { ...quiet, 'ae-forgotten-export': quiet.default },
        tsdocMessageReporting: quiet,
      },
    },
  });
  const result = Extractor.invoke(config, {
    localBuild: isWriting,
    printApiReportDiff: !isWriting,
    messageCallback: (message) => (message.handled = !message.messageId.startsWith('console-api-report-')),
  });
  if (result.errorCount > 0 || (result.apiReportChanged && !isWriting)) stale++;
}
fs.rmSync(scratch, { recursive: true });

if (stale > 0) {
  console.error(
    `${stale} API reports differ. Whatever is released has to keep working; if this change only adds, run: npm run api -- --write`,
  );
  process.exitCode = 1;
} else {
  console.log(`${entries.length} API reports ${isWriting ? 'written' : 'match'}.`);
}
