import type { Services } from '../container/component';
import type { Part } from '../container/part';
import { Faults } from '../errors/faults';
import { ApplicationError } from '../errors/ravel-error';
import type { Runtime } from '../runtime';
import { runStartHooks } from './hooks';

function servicesFor(runtime: Runtime, { name }: Part): Services {
  return {
    app: runtime.app,
    name,
    ApplicationError,
    params: runtime.params,
    db: runtime.transactions.db,
    events: runtime.eventBus.events,
    cache: runtime.responseCache.cache,
    get log() {
      return runtime.logs.logger(name);
    },
    get kvstore() {
      return runtime.store.kvstore;
    },
  };
}

/**
 * Loads, constructs and wires. A real start stops at the first stage with faults, before it causes any
 * more side effects. A dry run goes on as far as it can, and runs no hooks.
 */
async function wire(runtime: Runtime, faults: Faults, isDryRun: boolean): Promise<void> {
  const { parameters, container, http, features, emitter } = runtime;
  const checkpoint = (): void => (isDryRun ? undefined : faults.throwIfAny());
  const stage = async (work: () => unknown): Promise<void> => {
    try {
      await work();
    } catch (error) {
      faults.add(error);
    }
  };
  const host = {
    servicesFor: (part: Part) => servicesFor(runtime, part),
    adopt: (part: Part) => features.forEach((feature) => faults.attempt(() => feature.adopt?.(part))),
  };

  await emitter.emit('pre init');
  await emitter.emit('pre load parameters');
  parameters.load(faults);
  checkpoint();
  await emitter.emit('post load parameters');

  parameters.watching = true;
  await stage(() => http.configure(faults));
  for (const feature of features) await stage(() => feature.prepare?.(faults));
  await emitter.emit('post config koa', [http.koa]);

  runtime.isSealed = true;
  await container.plan(faults);
  checkpoint();
  container.construct('modules', faults, host);
  checkpoint();
  await emitter.emit('post module init');
  container.construct('routes', faults, host);
  parameters.checkRcKeys(faults);
  checkpoint();

  if (!isDryRun) await runStartHooks(runtime, 'koaconfig', http.koa);
  await emitter.emit('pre routes init', [http.koa]);
  for (const feature of features) await stage(() => feature.wire?.(faults));
  await http.wireRoutes(faults);
  container.bindings.checkOverrides(faults);
  checkpoint();
}

/** The work of `init()`. */
export async function initialise(runtime: Runtime): Promise<void> {
  try {
    await wire(runtime, new Faults(), false);
    runtime.http.createServer();
    runtime.isWired = true;
    await runStartHooks(runtime, 'postinit');
  } finally {
    runtime.parameters.watching = false;
  }
  runtime.isInitialised = true;
  await runtime.emitter.emit('post init');
}

/** Wires the app with no hook run and nothing opened. Gives the faults of `init()`, and those of `listen()`. */
export async function dryRun(runtime: Runtime): Promise<{ wiring: Error[]; parameters: Error[] }> {
  const [wiring, parameters] = [new Faults(), new Faults()];
  await wire(runtime, wiring, true).catch((error: unknown) => wiring.add(error));
  runtime.isWired = true;
  parameters.attempt(() => runtime.parameters.checkRequired());
  parameters.attempt(() => runtime.http.keys.configured());
  return { wiring: wiring.all, parameters: parameters.all };
}
