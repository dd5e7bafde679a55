import { ApplicationError, Faults } from '../../core/errors';
import type { Part } from '../../core/container';
import type { Http } from '../../http/server';
import { runStartHooks, type Kernel } from '../../core/kernel';

/** What starting an app takes: its kernel, and the HTTP feature, whose Koa app the public events carry. */
export type AppParts = Kernel & { readonly http: Http };

/** Makes the members that a class has after `super()`, such as `this.log`. */
function servicesMaker({ app, parameters, logs, features }: Kernel): (part: Part) => object {
  const params = { get: (name: string) => parameters.getForApp(name) };
  return ({ name }) => {
    const own = {
      app,
      name,
      ApplicationError,
      params,
      get log() {
        return logs.logger(name);
      },
    };
    return Object.setPrototypeOf(own, features.services) as object;
  };
}

/**
 * Loads, constructs and wires. A real start stops at the first stage with faults, before it causes any
 * more side effects. A dry run goes on as far as it can, and runs no hooks.
 */
async function wire(parts: AppParts, faults: Faults, isDryRun: boolean): Promise<void> {
  const { parameters, container, http, features, emitter, status } = parts;
  const stopIfFaulty = (): void => (isDryRun ? undefined : faults.throwIfAny());
  const attempt = async (work: () => unknown): Promise<void> => {
    try {
      await work();
    } catch (error) {
      faults.add(error);
    }
  };
  let preparedCount = 0;
  const prepareNewFeatures = async (): Promise<void> => {
    while (preparedCount < features.all.length) {
      const feature = features.all[preparedCount++];
      await attempt(() => feature?.prepare?.(faults));
    }
  };
  const host = {
    servicesFor: servicesMaker(parts),
    adopt: (part: Part) => features.all.forEach((feature) => faults.attempt(() => feature.adopt?.(part))),
  };

  await emitter.emit('pre init');
  await emitter.emit('pre load parameters');
  await parameters.loadSources(faults);
  parameters.load(faults);
  stopIfFaulty();
  await emitter.emit('post load parameters');

  parameters.watching = true;
  await prepareNewFeatures();
  await emitter.emit('post config koa', [http.koa]);

  status.isSealed = true;
  await prepareNewFeatures();
  // A class may load a plugin, whose setup may register more classes.
  let classes = await container.registry.load(faults);
  while (classes.length > 0) {
    container.appWide.applyTo(classes);
    features.addExtensionsOf(classes, faults);
    await prepareNewFeatures();
    classes = await container.registry.load(faults);
  }
  await container.plan(container.registry.parts(), faults);
  stopIfFaulty();
  container.construct('modules', faults, host);
  stopIfFaulty();
  await emitter.emit('post module init');
  container.construct('routes', faults, host);
  parameters.checkRcKeys(faults);
  stopIfFaulty();

  if (!isDryRun) await runStartHooks(container.parts, 'koaconfig', http.koa);
  await emitter.emit('pre routes init', [http.koa]);
  for (const feature of features.all) await attempt(() => feature.wire?.(faults));
  await http.wireRoutes(faults);
  container.bindings.checkOverrides(faults);
  stopIfFaulty();
}

/** The work of `init()`. */
export async function initialise(parts: AppParts): Promise<void> {
  const { http, status, container, parameters, features, emitter } = parts;
  try {
    await wire(parts, new Faults(), false);
    http.createServer();
    status.isWired = true;
    await runStartHooks(container.parts, 'postinit');
  } finally {
    parameters.watching = false;
  }
  status.isInitialised = true;
  for (const feature of features.all) feature.ready?.();
  await emitter.emit('post init');
}

/** The faults that would fail `init()`, and those of the parameters that only `listen()` needs. */
export interface DryRunFaults {
  readonly wiring: Error[];
  readonly parameters: Error[];
}

/** Wires the app with no hook run and nothing opened. */
export async function dryRun(parts: AppParts): Promise<DryRunFaults> {
  const wiring = new Faults();
  const parameters = new Faults();
  await wire(parts, wiring, true).catch((error: unknown) => wiring.add(error));
  parts.status.isWired = true;
  parameters.attempt(() => parts.parameters.checkRequired());
  parameters.attempt(() => parts.http.keys.configured());
  return { wiring: wiring.all, parameters: parameters.all };
}
