// Writes the API reference from the doc comments, with a page for each entry point.
import path from 'node:path';
import { Application } from 'typedoc';
import { ROOT } from '../scripts/project.mjs';
import { ENTRIES, PAGES } from './pages.mjs';

export async function writeReference() {
  const app = await Application.bootstrapWithPlugins({
    name: 'API reference',
    plugin: [import.meta.resolve('typedoc-plugin-markdown')],
    tsconfig: path.join(ROOT, 'tsconfig.json'),
    entryPoints: ENTRIES.map(({ source }) => path.join(ROOT, source)),
    out: path.join(PAGES, 'reference'),
    readme: 'none',
    router: 'module',
    entryFileName: 'index',
    // The build has checked the types.
    skipErrorChecking: true,
    excludeInternal: true,
    excludeExternals: true,
    disableSources: true,
    hidePageHeader: true,
    hideBreadcrumbs: true,
    useCodeBlocks: true,
    parametersFormat: 'table',
    groupOrder: ['Classes', 'Functions', 'Variables', '*'],
    logLevel: 'Warn',
  });
  const project = await app.convert();
  if (!project) throw new Error('TypeDoc could not read the source.');
  // TypeDoc names a module after its file. Readers know it by the name that they import.
  for (const module of project.children) {
    const entry = ENTRIES.find(({ source }) => source.replace(/(\/index)?\.ts$/, '') === module.name);
    module.name = entry.name;
  }
  await app.generateOutputs(project);
  if (app.logger.hasErrors()) throw new Error('TypeDoc could not write the reference.');
}
