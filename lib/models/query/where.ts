import { isPlainObject } from '../field-spec';
import { badQuery, Issues, NO_SUCH_FIELD } from '../issues';
import type { Link, Table } from '../table';
import { conditionOf, type Condition } from './conditions';

/** The bounds on one `where`: its nesting, its conditions, those on relations, and the values in its lists. */
const LIMITS = { depth: 16, conditions: 5000, relations: 32, values: 1_000_000 };

/** Checks one `where`. Anything doubtful is an issue, so that no condition is ever dropped. */
class WhereParser {
  readonly #used = { conditions: 0, relations: 0, values: 0 };

  readonly issues = new Issues('query');

  parse(table: Table, where: unknown, at: string, depth: number): Condition[] {
    if (depth > LIMITS.depth) throw badQuery('where', `is nested more than ${LIMITS.depth} deep`);
    if (!isPlainObject(where))
      return this.#refuse(at.slice(0, -1) || 'where', 'must be an object of conditions');
    const conditions: Condition[] = [];
    for (const name of Object.keys(where))
      conditions.push(...this.#entry(table, name, where[name], at, depth + 1));
    return conditions;
  }

  #entry(table: Table, name: string, given: unknown, at: string, depth: number): Condition[] {
    const path = at + name;
    const spec = table.definition.columns.get(name);
    if (spec) {
      const tests = isPlainObject(given) ? Object.entries(given) : [['eq', given] as const];
      if (tests.length === 0) return this.#refuse(path, 'needs a value or an operator');
      return tests.map(([operator, value]) => {
        const condition = conditionOf(name, spec, operator, value, this.issues, at);
        this.#count('conditions', 1);
        if (Array.isArray(condition.value)) this.#count('values', condition.value.length);
        return condition;
      });
    }
    this.#count('conditions', 1);
    if (name === '$not')
      return [{ operator: 'not', conditions: this.parse(table, given, `${path}.`, depth) }];
    if (name === '$or' || name === '$and') {
      if (!Array.isArray(given)) return this.#refuse(path, 'must be a list of conditions');
      const conditions = Array.from(given, (each, index): Condition => {
        const all = this.parse(table, each, `${path}.${index}.`, depth);
        if (all.length === 0) this.#count('conditions', 1);
        return { operator: 'all', conditions: all };
      });
      return [{ operator: name === '$or' ? 'any' : 'all', conditions }];
    }
    const link = table.links.get(name);
    if (!link) return this.#refuse(path, NO_SUCH_FIELD);
    if (link.target.database !== table.database) return this.#refuse(path, 'is in another database');
    return this.#related(link, given, path, depth);
  }

  #related(link: Link, given: unknown, path: string, depth: number): Condition[] {
    const below = (where: unknown, at: string): Condition[] => {
      this.#count('relations', 1);
      return this.parse(link.target, where, `${at}.`, depth);
    };
    if (!link.isMany && given === null) return [{ operator: 'none', link, conditions: below({}, path) }];
    if (!link.isMany) return [{ operator: 'some', link, conditions: below(given, path) }];
    const entries = isPlainObject(given) ? Object.entries(given) : [];
    if (entries.length === 0 || entries.some(([word]) => !['some', 'every', 'none'].includes(word)))
      return this.#refuse(path, 'has many rows, and takes some, every or none');
    return entries.map(([word, where]): Condition => {
      const conditions = below(where, `${path}.${word}`);
      if (word === 'every') return { operator: 'none', link, conditions: [{ operator: 'not', conditions }] };
      return { operator: word as 'some' | 'none', link, conditions };
    });
  }

  #count(what: 'conditions' | 'relations' | 'values', amount: number): void {
    this.#used[what] += amount;
    if (this.#used[what] > LIMITS[what]) throw badQuery('where', `has more than ${LIMITS[what]} ${what}`);
  }

  #refuse(path: string, message: string): Condition[] {
    this.issues.add(path, message);
    return [];
  }
}

/** The conditions of a `where`, which must all hold. A mistake in it is a 400. */
export function parseWhere(table: Table, where: unknown, at = ''): Condition[] {
  const parser = new WhereParser();
  const conditions = parser.parse(table, where, at, 0);
  parser.issues.throwIfAny();
  return conditions;
}
