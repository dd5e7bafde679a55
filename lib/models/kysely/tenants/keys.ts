// Looks up the keys that a statement writes, since a foreign key would accept any tenant's row.
import type { Run } from '../../../data/sql';
import type { FieldSpec } from '../../field-spec';
import { fieldIs } from '../../query/conditions';
import { ONLY_IDS, readRows, selectRows } from '../../read/read';
import type { Table } from '../../table';
import { Invalid, parseType } from '../../values';
import { missingTarget, visible } from '../../write/refusals';
import type { Key } from './tables';

const MAX_IDS_PER_CHECK = 2000;

/** A parameter as a field's value, or an Invalid. Databases take a number and its digits for the same. */
export function asValueOf(spec: FieldSpec, value: unknown): unknown {
  if (!['string', 'number', 'bigint'].includes(typeof value)) return new Invalid('must be text or a number');
  const text = String(value);
  return parseType(spec, spec.kind === 'int' && /^-?\d+$/.test(text) ? Number(text) : text);
}

/** The values that one statement writes to keys. */
export class WrittenKeys {
  readonly #written = new Map<Key, { readonly holder: Table; readonly ids: Set<unknown> }>();

  add(holder: Table, key: Key, id: unknown): void {
    const entry = this.#written.get(key) ?? { holder, ids: new Set() };
    entry.ids.add(id);
    this.#written.set(key, entry);
  }

  /** Throws a 409 unless each leads to a row of the caller's. The rows are locked, as by a foreign key. */
  async check(run: Run): Promise<void> {
    for (const [{ field, target }, { holder, ids }] of this.#written) {
      target.requireTenant();
      const all = [...ids];
      const missing = (): Error => missingTarget(visible(holder, [field]));
      if (all.some((id) => id instanceof Invalid)) throw missing();
      for (let at = 0; at < all.length; at += MAX_IDS_PER_CHECK) {
        const batch = all.slice(at, at + MAX_IDS_PER_CHECK);
        const filter = { conditions: [fieldIs(target, 'id', batch, 'in')], withDeleted: true };
        const rows = await (holder.database === target.database
          ? selectRows(target, run, { ...filter, lock: 'share' }, ONLY_IDS)
          : readRows(target, filter, ONLY_IDS));
        const found = new Set(rows.map(({ id }) => id));
        if (!batch.every((id) => found.has(id))) throw missing();
      }
    }
  }
}
