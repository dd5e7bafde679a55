import { wiredApp } from '../load-app';
import { locateApp } from '../locate';
import { print } from '../terminal';

const SHAPES = { module: ['[', ']'], router: ['([', '])'], value: ['[/', '/]'] } as const;

/** Mermaid reads quotes, markup and entities in a label, so all but plain characters go as numbers. */
const label = (text: string): string =>
  `"${text.replace(/[^\p{L}\p{N} ._/@:-]/gu, (character) => `#${character.codePointAt(0)};`)}"`;

/** `ravel graph` */
export async function graph(file: string | undefined): Promise<void> {
  const { modules, routers } = (await wiredApp(locateApp(file))).describe();
  const nodes: string[] = [];
  const taken = new Set<string>();
  const addNode = (shape: keyof typeof SHAPES, name: string): string => {
    // The prefix keeps a name such as `end` from being read as a keyword.
    let id = `${shape[0]}_${name.replace(/\W/g, '_')}`;
    while (taken.has(id)) id += '_';
    taken.add(id);
    nodes.push(`  ${id}${SHAPES[shape].join(label(name))}`);
    return id;
  };

  const ids = new Map(modules.map(({ name }) => [name, addNode('module', name)]));
  const dependents = [
    ...modules.map(({ name, dependencies }) => ({ id: ids.get(name), dependencies })),
    ...routers.map(({ className, dependencies }) => ({ id: addNode('router', className), dependencies })),
  ];
  const edges = dependents.flatMap(({ id, dependencies }) =>
    dependencies.map((name) => {
      if (!ids.has(name)) ids.set(name, addNode('value', name));
      return `  ${id} --> ${ids.get(name)}`;
    }),
  );
  print(['flowchart LR', ...nodes, ...edges].join('\n'));
}
