import type { Context } from '../../../../decorators/context';
import {
  currentValues,
  hasIsolatingOf,
  isolationKey,
  withoutTenancy,
  withValues,
  type ContextValues,
} from '../../../core/unit-of-work';
import { answerRetry } from '../../../http/server';
import type { Change } from '../../changes';
import type { ResourceNeeds } from '../needs';
import type { Condition } from '../../query/conditions';
import { matcherOf } from '../../query/match';
import type { Table } from '../../table';
import type { Endpoints } from '../endpoints';
import { cascadesInto, mayReach } from './cascades';
import { LIVE_FAULTS, removeListHeaders } from './faults';
import { greetingOf } from './greeting';
import { StreamGroup, type Filter } from './group';
import { LiveStream, type StreamHost } from './stream';

const MAX_STREAMS = 10_000;
const RETRY_WHEN_FULL = 10_000;

/** The open streams of one resource in this process. */
export class LiveStreams {
  readonly #needs: ResourceNeeds;
  readonly #endpoints: Endpoints;
  /** The open streams, by the key of the isolating context values that they were opened under. */
  readonly #groups = new Map<string, StreamGroup>();
  #streamCount = 0;
  /** If one of these events may have been lost, the streams are restarted. */
  readonly #neededEvents = new Set<string>();
  #watchesCascades = false;

  constructor(needs: ResourceNeeds, endpoints: Endpoints, resource: object) {
    this.#needs = needs;
    this.#endpoints = endpoints;
    const { table } = endpoints;
    const { features, eventBus } = needs;
    features.extension(LIVE_FAULTS).resources.add(resource);
    table.changes.subscribe((changes) => this.#receive(changes));
    this.#restartOnMissed(table);
    eventBus.onMissed((names) => {
      if (!names || names.some((name) => this.#neededEvents.has(name))) this.#restartAll();
    });
  }

  /** Answers with a stream of the changes to the rows that meet the conditions. */
  answer(ctx: Context, conditions: readonly Condition[], rule: StreamHost['rule']): void {
    const { store, eventBus, diagnostics } = this.#needs;
    this.#endpoints.table.requireTenant();
    const matches = matcherOf(conditions);
    removeListHeaders(ctx);
    if (this.#streamCount >= MAX_STREAMS) {
      diagnostics.channel('overload').publish({ resource: 'streams' });
      return answerRetry(ctx, RETRY_WHEN_FULL);
    }
    eventBus.watchPeers();
    // These listeners serve every stream, so they must not take on the first reader's isolating values.
    if (!this.#watchesCascades) withValues(undefined, () => this.#watchCascades());
    if (!store.isListening) return answerRetry(ctx);
    const values = currentValues();
    const stream: LiveStream = new LiveStream({
      greeting: greetingOf(ctx.query, this.#endpoints.settings),
      rule,
      open: () => {
        this.#add(stream, { conditions, matches }, values);
        return store.isListening;
      },
      close: () => this.#remove(stream, values),
    });
    ctx.body = stream;
  }

  #add(stream: LiveStream, filter: Filter, values: ContextValues | undefined): void {
    const key = isolationKey(values);
    const group = this.#groups.get(key) ?? new StreamGroup(this.#endpoints.table, this.#needs.work, values);
    this.#groups.set(key, group);
    group.streams.set(stream, filter);
    this.#streamCount++;
  }

  #remove(stream: LiveStream, values: ContextValues | undefined): void {
    const key = isolationKey(values);
    const group = this.#groups.get(key);
    if (!group?.streams.delete(stream)) return;
    this.#streamCount--;
    if (group.streams.size > 0) return;
    group.close();
    this.#groups.delete(key);
  }

  /** The groups that hear the current event, by the rule of `events.on`, or by that rule less the tenant. */
  #listeningGroups(ofAnyTenant = false): StreamGroup[] {
    const current = currentValues();
    return [...this.#groups.values()].filter(({ values }) => {
      const required = ofAnyTenant ? withoutTenancy(values) : values;
      return !required || hasIsolatingOf(required, current);
    });
  }

  /** Whether what one tenant does to a table's rows can change only that tenant's lists. */
  #staysInTenant({ definition }: Table): boolean {
    return (
      definition.tenant !== undefined &&
      currentValues()?.tenant !== undefined &&
      this.#endpoints.table.definition.tenant !== undefined
    );
  }

  #restartOnMissed(table: Table): void {
    const { event, missedEvent } = table.changes;
    if (this.#neededEvents.has(event)) return;
    this.#neededEvents.add(event).add(missedEvent);
    const restart = (): void => {
      if (!this.#staysInTenant(table)) return this.#restartAll();
      for (const group of this.#listeningGroups()) group.restart();
    };
    this.#needs.eventBus.events.on(missedEvent, restart, { broadcast: true });
  }

  /** This waits for the first stream, since listening to a table makes its bulk writes read their rows. */
  #watchCascades(): void {
    this.#watchesCascades = true;
    for (const cascade of cascadesInto(this.#endpoints.table)) {
      this.#restartOnMissed(cascade.parent);
      cascade.parent.changes.subscribe((changes) => {
        const ids = new Set(changes.filter(({ type }) => type === 'deleted').map(({ row }) => row.id));
        if (ids.size === 0) return;
        for (const group of this.#listeningGroups(!this.#staysInTenant(cascade.parent)))
          group.restart(({ conditions }) => mayReach(cascade, ids, conditions));
      });
    }
  }

  #receive(changes: readonly Change[]): void {
    const { definition, tenantLinks } = this.#endpoints.table;
    const isJoinTable = tenantLinks.length > 0;
    // A pair that was written across tenants doesn't say whose it is, so each tenant has to fetch its list again.
    if (isJoinTable && currentValues()?.tenant === undefined) {
      for (const group of this.#listeningGroups(true))
        if (group.values?.tenant !== undefined) group.restart();
    }
    // Shared rows are in every tenant's list, whoever wrote them.
    const isShared = definition.tenant === undefined && !isJoinTable;
    const groups = this.#listeningGroups(isShared);
    try {
      for (const group of groups) group.receive(changes);
    } catch (error) {
      // A change may fail to be sent, as when a computed value has no JSON form. Readers then have to fetch the list again.
      for (const group of groups) group.restart();
      throw error;
    }
  }

  #restartAll(): void {
    for (const group of this.#groups.values()) group.restart();
  }
}
