import type { Context } from '../../../decorators/context';
import { lastOf } from '../../../decorators/metadata';
import { MULTIPART } from '../../../decorators/multipart';
import { RavelError } from '../../core/errors';
import { whenOver, type Handler, type Route } from '../server';
import {
  RunningWork,
  type Endpoint,
  type Feature,
  type Kernel,
  type OperationFacts,
  type Step,
} from '../../core/kernel';
import type { FormReader } from './form-reader';

type Needs = Pick<Kernel, 'parameters' | 'logs'>;

const FORM_DATA = /^multipart\/form-data\s*(?:;|$)/i;

/** Reads the values of one multipart form as JSON. */
export type JsonParts = Pick<FormReader, 'isJson' | 'parseJson'>;

const READERS = new WeakMap<Context, FormReader>();

/** The JSON parts of the request's form, if `@multipart` has read one. */
export const jsonPartsOf = (ctx: Context): JsonParts | undefined => READERS.get(ctx);

/** The step of `@multipart`. Its parser is loaded by the first route that has one. */
export class Uploads implements Feature {
  readonly #needs: Needs;
  readonly #removals = new RunningWork();

  readonly steps: Step<Context>[] = [
    {
      name: 'multipart',
      annotation: MULTIPART,
      place: 'reading',
      requires: ['response'],
      wrap: (route: Route, next) => this.#wrap(route, next),
    },
  ];

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  operationFacts({ steps }: Endpoint, method: string): OperationFacts | undefined {
    if (!steps.includes('multipart') || method === 'get') return undefined;
    const responses = {
      400: { description: 'The request is malformed or invalid.' },
      413: { description: 'The body is too large.' },
    };
    return { requestMediaType: 'multipart/form-data', responses };
  }

  drain(): Promise<void> {
    return this.#removals.drain();
  }

  #wrap(route: Route, next: Handler): Handler {
    const given = lastOf(MULTIPART, route.decorations);
    if (!given || route.verb === 'GET') return next;
    const { parameters, logs } = this.#needs;
    const limits = { ...given, text: parameters.get<number>('body limit') };
    const { FormReader } = require('./form-reader') as typeof import('./form-reader');
    const { TemporaryFiles } = require('./temporary-files') as typeof import('./temporary-files');

    const read = async (ctx: Context): Promise<void> => {
      if (!/^(?:identity)?$/i.test(ctx.get('Content-Encoding')))
        throw new RavelError('A multipart body must be sent with no Content-Encoding.', 415);
      const files = new TemporaryFiles();
      const remove = (): Promise<void> =>
        files
          .remove()
          .catch((error: unknown) => logs.root.error('Uploaded files could not be deleted:', error));
      const reader = new FormReader(ctx, limits, files);
      const reading = reader.read();
      whenOver(ctx.res, () => {
        // The response can end first, as it does at a deadline.
        reader.cancel();
        this.#removals.add(remove());
      });
      ctx.request.body = await reading.catch(async (error: unknown) => {
        await remove();
        throw error;
      });
      READERS.set(ctx, reader);
      await next(ctx);
    };
    return (ctx) => {
      const { req } = ctx;
      // Middleware further out may have parsed the body. A read alone proves nothing, since @body puts its bytes back.
      const isTaken = req.readableEnded || (req.readableDidRead && ctx.request.body !== undefined);
      return !isTaken && FORM_DATA.test(req.headers['content-type'] ?? '') ? read(ctx) : next(ctx);
    };
  }
}
