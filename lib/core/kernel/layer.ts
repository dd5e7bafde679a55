import type { Context } from '../../../decorators/context';
import type { Handler } from './invocation';

/** A wrapper for every HTTP request. Layers that share a place run in the order of their features. */
export interface Layer {
  /**
   * From the outermost:
   * - `exchange` is around everything, the error response and the sending too. Its `next` never fails.
   * - `probes` answers before any other work is done.
   * - `files` is for CORS and static files, which need no session.
   * - `arrival` is the last place that no code of the app's has run before.
   * - `session` and `user` find out who is calling.
   *
   * The app's own Koa middleware and then the router come after them all.
   */
  readonly place: 'exchange' | 'probes' | 'files' | 'arrival' | 'session' | 'user';
  /** Called once, at the end of `init()`. In an app that doesn't need the layer it returns `next`. */
  wrap(next: Handler<Context>): Handler<Context>;
}
