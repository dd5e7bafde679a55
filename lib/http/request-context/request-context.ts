import type { Context } from '../../../decorators/context';
import { UsageError } from '../../../decorators/usage-error';
import { boolean } from '../../core/config';
import type { Http } from '../server';
import { BaseInvocation, type Feature, type Kernel, type Layer } from '../../core/kernel';

interface Needs extends Pick<Kernel, 'parameters' | 'invocations' | 'work'> {
  readonly http: Pick<Http, 'koa'>;
}

/** Lets any code find the request that it is working for. It is off by default, since it slows every promise. */
export class RequestContext implements Feature {
  readonly #needs: Needs;
  #isOn: boolean | undefined;
  #isHolding = false;

  readonly parameters = { 'request context': { type: boolean, default: false } };
  readonly layers: Layer[] = [
    { place: 'exchange', wrap: (next) => (this.#isOn ? this.#needs.invocations.tracked(next) : next) },
  ];

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  get current(): Context | undefined {
    const { parameters, invocations } = this.#needs;
    if (!(this.#isOn ?? parameters.get<boolean>('request context'))) {
      throw new UsageError(
        'RAVEL_REQUEST_CONTEXT_OFF',
        "app.currentContext needs the parameter 'request context'. Set it to true before init().",
      );
    }
    const { current } = invocations;
    return current instanceof BaseInvocation ? undefined : (current as Context | undefined);
  }

  /** The parameter is read no earlier, since a Module's constructor may register its name for the app's own use. */
  wire(): void {
    const { parameters, work, http } = this.#needs;
    this.#isOn = parameters.get<boolean>('request context');
    if (!this.#isOn) return;
    // A request's call chain goes on after its handler has answered, as a streamed body does.
    work.hold();
    this.#isHolding = true;
    Object.defineProperty(http.koa, 'currentContext', { configurable: true, get: () => this.current });
  }

  stop(): void {
    if (this.#isHolding) this.#needs.work.release();
    this.#isHolding = false;
  }
}
