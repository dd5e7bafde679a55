import assert from 'node:assert/strict';
import { once } from 'node:events';
import http2 from 'node:http2';
import { cache, idempotent, rateLimit, timeout, transaction } from 'ravel';
import { field, Model, ModelResource } from 'ravel/models';
import { SQLiteProvider } from 'ravel/providers/sqlite';
import sinon from 'sinon';
import { createApp } from '../../support/app';
import { afterTest } from '../../support/cleanup';
import { routesOf } from '../../support/sign-in';
import { gate, until } from '../../support/wait';
import { TRANSPORTS } from './transports';

class Notes extends Model('notes', {
  done: field.bool({ default: false }),
  extra: field.json({ optional: true }),
}) {}
class NotesResource extends ModelResource(Notes) {
  constructor() {
    super('/notes');
  }
}

const typed = (type, body, headers = {}) => ({ headers: { 'content-type': type, ...headers }, body });

for (const [name, connect] of Object.entries(TRANSPORTS)) {
  describe(`features, over ${name}`, () => {
    async function start(table = {}, parts = {}) {
      const setup = (app) => new SQLiteProvider(app);
      const app = await createApp({ routes: [routesOf(table)], setup, ...parts }).init();
      const send = await connect(app.callback());
      const ask = async (...request) => {
        const { status, headers, bytes } = await send(...request);
        return { status, text: String(bytes), header: (key) => headers[key] && String(headers[key]) };
      };
      return { app, ask };
    }

    it('serve a cached response, with its headers', async () => {
      const handler = sinon.spy((ctx) => (ctx.set('X-Own', 'yes'), { n: 1 }));
      const { ask } = await start({ 'GET x': [cache(), handler] });
      assert.equal((await ask('GET', '/x')).status, 200);
      const { text, header } = await ask('GET', '/x');
      assert.deepEqual([text, header('x-own'), header('x-ravel-cache')], ['{"n":1}', 'yes', 'true']);
      assert.equal((await ask('GET', '/x', { headers: { 'if-none-match': header('etag') } })).status, 304);
      assert.equal(handler.callCount, 1);
    });

    it('replay a request that has a key, and refuse another body', async () => {
      let runs = 0;
      const { ask } = await start({ 'POST x': [idempotent(), () => ({ id: ++runs })] });
      for (const type of ['application/json', 'application/octet-stream']) {
        const pay = (body) => ask('POST', '/x', typed(type, body, { 'idempotency-key': type }));
        const [first, again] = [await pay('{"a":1}'), await pay('{"a":1}')];
        assert.deepEqual(
          [again.status, again.text, again.header('location'), again.header('idempotent-replayed')],
          [201, first.text, `/x/${runs}`, 'true'],
        );
        assert.equal((await pay('{"a":2}')).status, 422);
      }
    });

    it('retry a transaction from a clean response, with no warning from Node', async () => {
      const warn = sinon.stub(process, 'emitWarning');
      afterTest(() => warn.restore());
      let runs = 0;
      function handler(ctx) {
        if (++runs > 1) return ctx.request.body;
        Object.assign(ctx, { status: 202 }).set('X-First', 'yes');
        throw new Error('A deadlock.');
      }
      const app = await start({ 'PUT x': [transaction({ retries: 1 }), handler] });
      sinon.stub(app.app.databaseProviders()[0], 'isRetryable').returns(true);
      const { status, text, header } = await app.ask('PUT', '/x', typed('application/json', '{"a":1}'));
      assert.deepEqual([status, text, header('x-first'), warn.args], [200, '{"a":1}', undefined, []]);
    });

    it('answer at a deadline, and count requests for a rate limit', async () => {
      const never = () => new Promise(() => {});
      const { ask } = await start({ 'GET x': [timeout(20), rateLimit({ limit: 1, per: 3600 }), never] });
      assert.deepEqual([(await ask('GET', '/x')).status, (await ask('GET', '/x')).status], [503, 429]);
    });

    it("read a ModelResource's body by its type, with or without a length", async () => {
      const parts = { modules: { notes: Notes }, routes: [NotesResource], params: { 'sync models': true } };
      const { ask } = await start({}, parts);
      const write = async (method, url, ...body) => JSON.parse((await ask(method, url, typed(...body))).text);
      assert.equal(
        (await write('POST', '/notes', 'application/x-www-form-urlencoded', 'done=on')).done,
        true,
      );
      await write('PATCH', '/notes/1', 'application/json', '{"extra":{"a":1}}');
      await write('PATCH', '/notes/1', 'application/merge-patch+json', '{"extra":{"b":2}}');
      assert.equal((await ask('PUT', '/notes/1', typed('application/xml', '<note/>'))).status, 400);
      assert.deepEqual(JSON.parse((await ask('GET', '/notes/1')).text), {
        id: 1,
        done: true,
        extra: { a: 1, b: 2 },
      });
    });
  });
}

describe('ctx.signal, over HTTP/2,', () => {
  it('aborts when the client cancels its stream, and not after an answer', async () => {
    const [signals, entered] = [[], gate()];
    const routes = routesOf({
      'GET quick': (ctx) => signals.push(ctx.signal),
      'GET slow': (ctx) => (signals.push(ctx.signal), entered.open(), once(ctx.signal, 'abort')),
    });
    const app = await createApp({ routes: [routes] }).init();
    const server = http2.createServer(app.callback()).listen(0, '127.0.0.1');
    await once(server, 'listening');
    const session = http2.connect(`http://127.0.0.1:${server.address().port}`);
    afterTest(() => (session.destroy(), server.close()));

    await session.request({ ':path': '/quick' }).toArray();
    const stream = session.request({ ':path': '/slow' });
    await entered;
    stream.close(http2.constants.NGHTTP2_CANCEL);
    await until(() => signals[1].aborted, 2000);
    assert.equal(signals[0].aborted, false);
  });
});
