import assert from 'node:assert/strict';
import fs from 'node:fs';
import Ravel, { ApplicationError, before, httpCodes, inject, koaconfig } from 'ravel';
import { captureLogs, createApp, serve, serveOne } from '../../support/app';
import { client } from '../../support/client';
import { folder } from '../../support/folder';

const using = (middleware) => {
  class Config {
    @koaconfig add(koa) {
      koa.use(middleware);
    }
  }
  return { modules: { config: Config } };
};

describe('what Ravel 0.2x apps rely on', () => {
  it('a colon with no name after it is part of the path', async () => {
    class Users extends Ravel.Routes {
      constructor() {
        super('/');
      }
      @Ravel.mapping('GET', 'user::name')
      @Ravel.mapping('GET', 'at/:hour::minute')
      @Ravel.mapping('GET', 'urn:/::name')
      show(ctx) {
        return ctx.params;
      }
    }
    const site = await serve({ routes: [Users] });
    assert.deepEqual((await site.get('/user:bob')).json, { name: 'bob' });
    assert.deepEqual((await site.get('/at/12:30')).json, { hour: '12', minute: '30' });
    assert.deepEqual((await site.get('/urn:/:x')).json, { name: 'x' });
    assert.equal((await site.get('/userbob')).status, 404);
  });

  it('an object as the message of an error is sent as JSON, whatever the client accepts', async () => {
    for (const [error, json] of [
      [new Ravel.Error({ error: 'x' }, 404), { error: 'x' }],
      [new ApplicationError.NotFound([1]), [1]],
    ]) {
      const site = await serveOne('GET', () => Promise.reject(error));
      for (const accept of ['*/*', 'application/json']) {
        const response = await site.get('/x', { headers: { accept } });
        assert.deepEqual(
          [response.status, response.headers['content-type'], response.json],
          [404, 'application/json; charset=utf-8', json],
        );
      }
    }
    assert.equal(new Ravel.Error(new TypeError('x')).message, 'TypeError: x');
  });

  it('unofficial status codes have names, and can be thrown', async () => {
    const site = await serveOne('GET', (ctx) =>
      Promise.reject(new Ravel.Error('x', httpCodes[ctx.query.name])),
    );
    const expected = { CLIENT_CLOSED_REQUEST: 499, LOGIN_TIMEOUT: 440, NETWORK_CONNECT_TIMEOUT_ERROR: 599 };
    for (const [name, status] of Object.entries(expected))
      assert.equal((await site.get(`/x?name=${name}`)).status, status);
  });

  it('a mistake is an instance of the class that 0.2x threw, and still a bare 500', async () => {
    const { IllegalValue, NotAllowed, NotFound, Access } = ApplicationError;
    @inject('nothing-of-that-name')
    class Needy {}
    await assert.rejects(createApp().listen(), NotAllowed);
    await assert.rejects(createApp({ modules: { needy: Needy } }).init(), NotFound);
    assert.throws(() => createApp().set('no such parameter', 1), IllegalValue);
    assert.throws(() => before(7), IllegalValue);

    class Gone extends NotFound {}
    const site = await serveOne('GET', () => site.app.get('no such parameter'));
    assert.throws(
      () => site.app.get('no such parameter'),
      (error) =>
        error instanceof NotFound && ![Gone, Access, Ravel.Error].some((Class) => error instanceof Class),
    );
    assert.deepEqual([new Gone() instanceof NotFound, new NotFound() instanceof Gone], [true, false]);
    assert.equal((await site.get('/x')).text, 'Internal Server Error');
  });

  it('a missing public folder, view folder or favicon is a warning, and files are served once they are there', async () => {
    const root = folder();
    const params = {
      'koa public directory': 'public',
      'koa view directory': 'views',
      'koa favicon path': 'a.ico',
    };
    const app = createApp({ root, params });
    const lines = captureLogs(app, 'warn');
    const site = client((await app.start()).server.address().port);
    for (const name of Object.keys(params))
      assert.equal(lines.filter((line) => JSON.stringify(line).includes(name)).length, 1);
    assert.deepEqual(
      [(await site.get('/a.txt')).status, (await site.get('/favicon.ico')).status],
      [404, 404],
    );
    fs.mkdirSync(`${root}/public`);
    fs.writeFileSync(`${root}/public/a.txt`, 'built later');
    assert.equal((await site.get('/a.txt')).text, 'built later');
  });

  const PLACES = { '@koaconfig': using, '@before': (middleware) => ({ decorators: [before(middleware)] }) };
  for (const [place, partsWith] of Object.entries(PLACES)) {
    it(`generator middleware runs in ${place}`, async () => {
      function* middleware(next) {
        const values = yield [Promise.resolve(1), (done) => done(null, 2), { three: Promise.resolve(3) }];
        this.set('X-Yielded', JSON.stringify(values));
        try {
          if (this.query.delegate) yield* next;
          else yield next;
          this.body += ' and after';
        } catch (error) {
          this.body = `caught ${error.message}`;
        }
      }
      const handler = (ctx) => (ctx.query.fail ? ctx.throw(409, 'this') : 'handled');
      const site = await serveOne('GET', handler, partsWith(middleware));
      const { text, headers } = await site.get('/x');
      assert.deepEqual([text, headers['x-yielded']], ['handled and after', '[1,2,{"three":3}]']);
      assert.equal((await site.get('/x?delegate=1')).text, 'handled and after');
      assert.equal((await site.get('/x?fail=1')).text, 'caught this');
    });

    it(`an async generator in ${place} fails init()`, () =>
      assert.rejects(
        serveOne(
          'GET',
          () => '',
          partsWith(async function* () {}),
        ),
        /async generator function/,
      ));
  }
});
