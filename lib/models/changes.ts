import type { Events } from '../data/events';
import { withTenantOfRow } from '../security/tenancy/internal';
import type { Definition } from './definition';
import type { Values } from './field-spec';
import type { Rows } from './rows';

/** What happened to a row. */
export type ChangeType = 'created' | 'updated' | 'deleted';

/** @internal */
export interface Change {
  readonly type: ChangeType;
  readonly row: Values;
  /** The row before an update. */
  readonly before?: Values | undefined;
}

/** Replicas of two releases may hear each other, so the name holds the version of the format. */
const eventOf = (table: string): string => `ravel.models.v1.${table}`;
const MAX_CHANGES_PER_EVENT = 100;
const TYPES = ['created', 'updated', 'deleted'] as const;
/** The characters of JSON that may wait for Redis. Events past that would be dropped anyway. */
const MAX_RELAYED_CHARACTERS = 16 * 1024 * 1024;

/**
 * What changes are sent through.
 * @internal
 */
export interface ChangeBus {
  readonly events: Events;
  readonly isRelayed: boolean;
  hasListener(name: string): boolean;
  emitIfInDoubt(name: string): void;
}

/**
 * Decides, batch by batch, whether a write of many rows has to read them for their events.
 * @internal
 */
export interface EventBudget {
  readonly wantsRows: boolean;
  /** Notes rows that are to be published, and gives them back. */
  take(rows: Values[]): Values[];
  /** Notes that some rows get no event. */
  skip(): void;
}

/**
 * What a change is to someone who sees only the rows that match. A row that `left` is gone for them.
 * @internal
 */
export function seenAs(
  { type, row, before }: Change,
  matches: (row: Values) => boolean,
): ChangeType | 'left' | undefined {
  if (matches(row)) return type;
  return before && matches(before) ? 'left' : undefined;
}

/** Splits changes by the tenant that hears them. A row that has moved is deleted for one, and then created for the other. */
function byTenant(changes: readonly Change[], field: string): Change[][] {
  const departures = new Map<unknown, Change[]>();
  const others = new Map<unknown, Change[]>();
  const add = (groups: Map<unknown, Change[]>, change: Change): void => {
    const group = groups.get(change.row[field]) ?? [];
    group.push(change);
    groups.set(change.row[field], group);
  };
  for (const change of changes) {
    const { row, before } = change;
    if (before && before[field] !== row[field]) {
      add(departures, { type: 'deleted', row: before });
      add(others, { type: 'created', row });
    } else add(others, change);
  }
  return [...departures.values(), ...others.values()];
}

/**
 * Emits the events of one table's writes, after their commit.
 * @internal
 */
export class Changes {
  readonly #table: string;
  readonly #tenant: string | undefined;
  readonly #rows: Rows;
  readonly #bus: ChangeBus;
  readonly #events: Events;
  /** The names of all the table's events. */
  readonly #names: readonly string[];
  readonly #watchers = new Set<unknown>();

  /** The name of the event that carries the changes. */
  readonly event: string;
  /** The name of the event that stands for changes which could not be sent. Live streams end when they hear it. */
  readonly missedEvent: string;

  constructor({ table, tenant }: Definition, rows: Rows, bus: ChangeBus) {
    this.event = eventOf(table);
    this.missedEvent = `${this.event}.missed`;
    this.#table = table;
    this.#tenant = tenant;
    this.#rows = rows;
    this.#bus = bus;
    this.#events = bus.events;
    this.#names = [eventOf(table), ...TYPES.map((type) => `${table}.${type}`)];
  }

  /** Whether anything may be listening, here or in another replica. */
  get mayHaveListeners(): boolean {
    return this.#bus.isRelayed || this.#names.some((name) => this.#bus.hasListener(name));
  }

  /** Emits the events of written rows. `before` has the same rows as they were, in the same order. */
  publish(type: ChangeType, written: readonly Values[], before?: readonly Values[]): void {
    if (!this.mayHaveListeners) return;
    this.#bus.emitIfInDoubt(this.missedEvent);
    const rows = this.#rows;
    // The caller has the rows too, and may change them before the commit.
    const copies = written.map((row) => rows.copy(row));
    // The public event loses hidden fields and Dates between replicas, and filters need both.
    const changes = copies.map((row, place): Change => {
      const old = before?.[place];
      return { type, row: rows.stored(row), before: old && rows.stored(old) };
    });
    for (const group of this.#tenant === undefined ? [changes] : byTenant(changes, this.#tenant)) {
      for (let at = 0; at < group.length; at += MAX_CHANGES_PER_EVENT)
        this.#emit(this.event, group.slice(at, at + MAX_CHANGES_PER_EVENT), (group[at] as Change).row);
    }
    for (const row of copies) this.#emit(`${this.#table}.${type}`, row, row);
  }

  /** Emits an event in the tenant of the row that it is about. */
  #emit(name: string, payload: unknown, row: Values): void {
    if (this.#tenant === undefined) this.#events.emit(name, payload);
    else withTenantOfRow(row[this.#tenant], () => this.#events.emit(name, payload));
  }

  /** A watcher or a listener in this process gets every row. Other replicas and live streams get a bounded part. */
  eventBudget(type: ChangeType): EventBudget {
    const needsEveryRow = this.#watchers.size > 0 || this.#bus.hasListener(`${this.#table}.${type}`);
    const hasStreams = this.#bus.isRelayed || this.#bus.hasListener(eventOf(this.#table));
    let charactersLeft = hasStreams ? MAX_RELAYED_CHARACTERS : 0;
    let hasReportedGap = false;
    return {
      get wantsRows(): boolean {
        return needsEveryRow || charactersLeft > 0;
      },
      take: (rows) => {
        if (!needsEveryRow)
          for (const row of rows) charactersLeft -= JSON.stringify(this.#rows.stored(row)).length;
        return rows;
      },
      skip: () => {
        if (hasStreams && !hasReportedGap) this.#events.emit(this.missedEvent);
        hasReportedGap = true;
      },
    };
  }

  /** As `subscribe`, for a listener that needs every row of this process's bulk writes. */
  watch(listener: (changes: Change[]) => unknown): () => void {
    const unsubscribe = this.subscribe(listener);
    this.#watchers.add(unsubscribe);
    return () => {
      this.#watchers.delete(unsubscribe);
      unsubscribe();
    };
  }

  /** Hears the writes of every replica, up to the bound on a bulk write. The result unsubscribes. */
  subscribe(listener: (changes: Change[]) => unknown): () => void {
    const rows = this.#rows;
    const revived = ({ type, row, before }: Change): Change => ({
      type,
      row: rows.revive(row),
      before: before && rows.revive(before),
    });
    return this.#events.on(eventOf(this.#table), (changes: Change[]) => listener(changes.map(revived)), {
      broadcast: true,
    });
  }
}
