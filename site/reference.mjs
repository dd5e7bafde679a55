// Writes the API reference from the doc comments, with a page for each entry point.
import path from 'node:path';
import { Application, CommentTag, Converter, makeRecursiveVisitor, ReflectionKind } from 'typedoc';
import { MarkdownTheme } from 'typedoc-plugin-markdown';
import { read, ROOT } from '../scripts/project.mjs';
import { ENTRIES, PAGES } from './pages.mjs';

/** The exported interfaces and type aliases that some types refer to. */
function exportsIn(types) {
  const found = new Set();
  const visitor = makeRecursiveVisitor({ reference: ({ reflection }) => void found.add(reflection) });
  for (const type of types) type?.visit(visitor);
  return [...found].filter((each) => each?.kindOf([ReflectionKind.Interface, ReflectionKind.TypeAlias]));
}

/** Leaves out the sections that only repeat a signature, and lists just the parameters that have a comment. */
class BriefTheme extends MarkdownTheme {
  getRenderContext(page) {
    const context = super.getRenderContext(page);
    const { partials, helpers } = context;
    const itemsOf = ({ name, comment, type }, prefix = '') => [
      ...(comment ? [`- \`${prefix}${name}\`: ${helpers.getCommentParts(comment.summary)}`] : []),
      ...(type?.declaration?.children ?? []).flatMap((member) => itemsOf(member, `${prefix}${name}.`)),
    ];
    partials.signatureReturns = ({ parameters = [], type }) => {
      // A code block can't hold links, so they follow it.
      const links = exportsIn([...parameters.map((each) => each.type), type]).map(
        (each) => `[\`${each.name}\`](${context.urlTo(each)})`,
      );
      const items = parameters.flatMap((each) => itemsOf(each));
      return [...items, '', links.length > 0 ? `See ${links.join(', ')}.` : ''].join('\n');
    };
    partials.inheritance = () => '';
    return context;
  }
}

/** Lists the decorators together. By their declarations, some would be functions and the others variables. */
function groupDecorators({ project }) {
  const names = [...read('docs/decorators.md').matchAll(/^\| \[`@(\w+)/gm)].map(([, name]) => name);
  for (const exported of project.children.flatMap((module) => module.children)) {
    if (!names.includes(exported.name)) continue;
    const { comment } = exported.signatures?.[0] ?? exported;
    comment.blockTags.push(new CommentTag('@group', [{ kind: 'text', text: 'Decorators' }]));
  }
}

/** Shows a member once, in the class that declares it, if the reference has that class. */
function dropInheritedMembers({ project }) {
  const repeated = project
    .getReflectionsByKind(ReflectionKind.ClassMember)
    .filter((member) => !member.kindOf(ReflectionKind.Constructor) && member.inheritedFrom?.reflection);
  for (const member of repeated) project.removeReflection(member);
}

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
    theme: 'brief',
    // TypeDoc and VitePress number repeated names differently, so each heading states the anchor that links use.
    useCustomAnchors: true,
    anchorPrefix: 'api-',
    expandParameters: true,
    expandObjects: true,
    parametersFormat: 'none',
    sort: ['instance-first', 'alphabetical'],
    groupOrder: ['Classes', 'Decorators', 'Functions', 'Variables', '*'],
    logLevel: 'Warn',
  });
  app.renderer.defineTheme('brief', BriefTheme);
  app.converter.on(Converter.EVENT_RESOLVE_BEGIN, groupDecorators);
  // The priority puts this after TypeDoc has linked members to their bases, and before it groups them.
  app.converter.on(Converter.EVENT_RESOLVE_END, dropInheritedMembers, -50);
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
