import { INJECT } from '../../../decorators/inject';
import { allOf } from '../../../decorators/metadata';
import type { Parameters } from '../config';
import type { Bindings, Part } from '../container';
import type { Faults } from '../errors';
import type { App } from './app';
import { extensionsOf, type Extension, type Feature } from './feature';

/** One app's features, in the order they start. */
export class Features {
  readonly #app: App;
  readonly #parameters: Parameters;
  readonly #bindings: Bindings;
  readonly #all: Feature[] = [];
  readonly #extensions = new Map<Extension, Feature>();

  /** The `services` of every feature, in one object. */
  readonly services: object = {};

  constructor(app: App, parameters: Parameters, bindings: Bindings) {
    this.#app = app;
    this.#parameters = parameters;
    this.#bindings = bindings;
  }

  get all(): readonly Feature[] {
    return this.#all;
  }

  /** Adds a feature. It takes part in the phases that the app has not yet passed. */
  add<F extends Feature>(feature: F): F {
    this.#all.push(feature);
    this.#parameters.register(feature.parameters ?? {});
    Object.defineProperties(this.services, Object.getOwnPropertyDescriptors(feature.services ?? {}));
    for (const [key, value] of feature.provides ?? []) this.#bindings.provide(key, value);
    return feature;
  }

  /** The app's instance of an extension, which is added on the first call. */
  extension<F extends Feature>(extension: Extension<F>): F {
    if (!this.#extensions.has(extension))
      this.#extensions.set(extension, this.add(extension.create(this.#app)));
    return this.#extensions.get(extension) as F;
  }

  /** Adds the extensions that the classes need. */
  addExtensionsOf(parts: readonly Part[], faults: Faults): void {
    for (const { Class, decorations } of parts) {
      const annotations = decorations.map(({ annotation }) => annotation);
      const holders = [Class, ...annotations, ...allOf(INJECT, decorations).flat()];
      for (const extension of holders.flatMap(extensionsOf)) faults.attempt(() => this.extension(extension));
    }
  }
}
