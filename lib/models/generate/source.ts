// Prints a planned Model as source.
import { columnNameOf, isName, type Naming } from '../names';
import { printValue } from '../schema/steps';
import { schemaOf, type FieldPlan, type ModelPlan, type NamedField } from './plan';

export interface SourceOptions {
  readonly isTypeScript: boolean;
  /** It is written into each Model, when given. */
  readonly provider?: string | undefined;
}

const indented = (lines: readonly string[]): string[] => lines.map((line) => `  ${line}`);
const block = (start: string, lines: readonly string[]): string[] =>
  lines.length > 0 ? [`${start}{`, ...indented(lines), '},'] : [`${start}{},`];

export function printField({ kind, argument, options }: FieldPlan): string {
  const pairs = Object.entries(options).map(([name, value]) => `${name}: ${value}`);
  const args = [...(argument ? [argument] : []), ...(pairs.length > 0 ? [`{ ${pairs.join(', ')} }`] : [])];
  return `field.${kind}(${args.join(', ')})`;
}

function linesOf(field: NamedField, naming: Naming): string[] {
  const { name, column, options, comment } = field;
  const named = columnNameOf(name, naming) === column ? options : { ...options, column: printValue(column) };
  return [...(comment ? [`// ${comment}`] : []), `${name}: ${printField({ ...field, options: named })},`];
}

/** Whichever naming leaves fewer fields in need of a `column`. */
function namingOf({ fields, mayUseNaming }: ModelPlan): Naming {
  const derived = (naming: Naming): number =>
    fields.filter(({ name, column }) => columnNameOf(name, naming) === column).length;
  return mayUseNaming && derived('snake_case') > derived(undefined) ? 'snake_case' : undefined;
}

function optionsOf(model: ModelPlan, naming: Naming, provider: string | undefined): string[] {
  const { table, id, relations } = model;
  const texts = Object.entries({ provider, schema: schemaOf(table), naming }).filter(
    ([, value]) => value !== undefined,
  );
  const indexes = model.indexes.map(
    ({ fields, isUnique }) =>
      `{ fields: [${fields.map(printValue).join(', ')}]${isUnique ? ', unique: true' : ''} },`,
  );
  const related = Array.from(relations, ([name, { kind, args }]) => `${name}: ${kind}(${args.join(', ')}),`);
  return [
    'managed: false,',
    ...texts.map(([name, value]) => `${name}: ${printValue(value)},`),
    ...linesOf(id, undefined).filter((line) => line !== 'id: field.int(),'),
    ...(indexes.length > 0 ? ['indexes: [', ...indented(indexes), '],'] : []),
    ...(related.length > 0 ? block('relations: ', related) : []),
  ];
}

/** The text of a Model's file, as an ES module. */
export function sourceOf(
  model: ModelPlan,
  className: string,
  { isTypeScript, provider }: SourceOptions,
): string {
  const naming = namingOf(model);
  const table = printValue(model.table.name);
  const options = optionsOf(model, naming, provider);
  const args = [
    `${table},`,
    ...block(
      '',
      model.fields.flatMap((field) => linesOf(field, naming)),
    ),
    ...block('', options),
  ];
  const usesField = model.fields.length > 0 || options.some((line) => line.startsWith('id: '));
  const imports = new Set([
    ...(usesField ? ['field'] : []),
    ...Array.from(model.relations.values(), ({ kind }) => kind),
  ]);
  const types = [
    '',
    "declare module 'ravel/models' {",
    '  interface Tables {',
    `    ${isName(model.table.name) ? model.table.name : table}: ${className};`,
    '  }',
    '}',
  ];
  return [
    `import { ${[...[...imports].sort(), 'Model'].join(', ')} } from 'ravel/models';`,
    '',
    `export default class ${className} extends Model(`,
    ...indented(args),
    ') {}',
    ...(isTypeScript ? types : []),
    '',
  ].join('\n');
}
