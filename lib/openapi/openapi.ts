import type { Feature } from '../app/feature';
import type { Runtime } from '../runtime';
import type { OpenApiDocument, OpenApiInfo } from './exports';

export class OpenApi implements Feature {
  constructor(readonly runtime: Runtime) {}

  stop(): void {}

  document(_info?: OpenApiInfo): OpenApiDocument {
    throw new Error('Not built yet.');
  }
}
