import type { AddressInfo } from 'node:net';
import type Koa from 'koa';
import { koaconfig, middleware, Module, on, postclose, postlisten, preclose, type Context } from 'ravel';
import type { Row } from 'ravel/models';
import type Orders from '../models/orders';

/** What this process has to tell the shopkeeper, from opening to closing. */
export default class Logbook extends Module {
  #serving = 0;
  #takings = 0;

  @koaconfig
  countRequests(koa: Koa) {
    koa.use((_ctx, next) => {
      this.#serving++;
      return next().finally(() => this.#serving--);
    });
  }

  @postlisten
  open() {
    const { port } = this.app.server.address() as AddressInfo;
    this.log.info('The shop is open at http://localhost:%d', port);
  }

  @middleware('audit')
  async audit(ctx: Context, next: () => Promise<void>) {
    await next();
    this.db.afterCommit(() => this.log.info('%s did %s %s', ctx.user?.name, ctx.method, ctx.path));
  }

  /** Models emit their events after the commit, so a failed order is never counted. */
  @on('orders.created')
  ringUp({ id, total }: Row<Orders>) {
    this.#takings += total;
    this.log.info('Order %d came to %d cents', id, total);
  }

  @preclose
  lastCall() {
    this.log.info('Closing, with %d requests to finish', this.#serving);
  }

  @postclose
  cashUp() {
    this.log.info('Closed, with takings of %d cents', this.#takings);
  }
}
