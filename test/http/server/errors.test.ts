import assert from 'node:assert/strict';
import fs from 'node:fs';
import { PassThrough } from 'node:stream';
import Ravel, { ApplicationError, httpCodes, koaconfig, RavelError } from 'ravel';
import { captureLogs, serveOne } from '../../support/app';
import { gate } from '../../support/wait';

const throwing = (thrown) => () => {
  throw thrown;
};

/** A site that notes what Koa's error event hears. */
async function watched(handler, params) {
  const heard = [];
  class Config {
    @koaconfig watch(koa) {
      koa.on('error', (error, ctx) => heard.push([error instanceof Error, ctx.path]));
    }
  }
  const site = await serveOne('GET', handler, { modules: { config: Config }, params });
  return { ...site, heard, lines: captureLogs(site.app) };
}

describe('errors', () => {
  it('have their statuses and names', () => {
    const codes = Object.entries(ApplicationError).map(([name, Class]) => `${name} ${new Class('x').code}`);
    assert.equal(
      codes.join(),
      'General 500,IllegalValue 400,Authentication 401,Access 403,NotFound 404,NotAllowed 405,DuplicateEntry 409,RangeOutOfBounds 416,NotImplemented 501,Unavailable 503',
    );
    class Gone extends Ravel.Error {}
    const error = new Gone(undefined, httpCodes.GONE);
    assert.deepEqual(
      [error.name, error.message, error.status, error instanceof RavelError],
      ['Gone', 'Gone', 410, true],
    );
    assert.equal(Object.assign(error, { status: 404 }).code, 404);
    assert.throws(() => new RavelError('x', '404'), { reason: 'RAVEL_BAD_ARGUMENT' });
  });

  it('are text, or a problem document when Accept names JSON', async () => {
    const site = await watched(throwing(new ApplicationError.DuplicateEntry('<b>Taken</b>')));
    for (const accept of ['*/*', 'text/html', 'application/json;q=0']) {
      const { status, text, headers } = await site.get('/x', { headers: { accept } });
      assert.deepEqual(
        [status, text, headers['content-type']],
        [409, '<b>Taken</b>', 'text/plain; charset=utf-8'],
      );
    }
    for (const accept of ['application/json, text/plain, */*', 'application/problem+json']) {
      assert.deepEqual((await site.get('/x', { headers: { accept } })).json, {
        status: 409,
        title: 'Conflict',
        detail: '<b>Taken</b>',
      });
    }
    assert.deepEqual([site.heard, site.lines], [[], []]);
  });

  it("are problem documents for the framework's own 404 and 405 too", async () => {
    const site = await watched(() => {});
    const options = { headers: { accept: 'application/json' } };
    const answers = [
      await site.get('/x', options),
      await site.get('/y', options),
      await site.put('/x', options),
    ];
    assert.deepEqual(
      answers.map(({ json }) => json.title),
      ['Not Found', 'Not Found', 'Method Not Allowed'],
    );
    assert.equal(answers[2].headers.allow, 'GET, HEAD');
  });

  it('honour ctx.throw, with its headers, and hide its 5xx message', async () => {
    const site = await watched((ctx) =>
      ctx.throw(Number(ctx.query.status), 'detail', { headers: { 'retry-after': '5' } }),
    );
    const [shown, hidden] = [await site.get('/x?status=429'), await site.get('/x?status=502')];
    assert.deepEqual(
      [shown.status, shown.text, shown.headers['retry-after'], hidden.status, hidden.text],
      [429, 'detail', '5', 502, 'Bad Gateway'],
    );
  });

  const unreadable = new Proxy({}, { has: throwing(new Error('trap')) });
  for (const [name, handler] of Object.entries({
    'an Error': throwing(new TypeError('s3cret')),
    "an HTTP client's error": throwing(Object.assign(new Error('s3cret'), { status: 401, code: 401 })),
    'a string': throwing('s3cret'),
    undefined: () => Promise.reject(undefined),
    'an object that throws when read': throwing(unreadable),
    'a BigInt body': () => ({ s3cret: 1n }),
    'a function as the body': () => () => 's3cret',
    'a stream of a missing file': () => fs.createReadStream('/no/such/s3cret'),
    'a bad status': (ctx) => (ctx.status = 42),
    'ctx.onerror': (ctx) => ctx.onerror(new Error('s3cret')),
  })) {
    it(`give a bare 500 for ${name}, logged and emitted once`, async () => {
      const site = await watched(handler);
      const { status, text } = await site.get('/x?token=hush');
      assert.deepEqual([status, text, site.heard], [500, 'Internal Server Error', [[true, '/x']]]);
      assert.match(site.lines[0].stack, /\n +at |ENOENT/);
      assert.doesNotMatch(site.lines[0].message, /hush/);
    });
  }

  it("drop the failed response's headers, and keep the others", async () => {
    const stale = {
      etag: '"a"',
      location: '/y',
      'cache-control': 'max-age=9',
      'content-disposition': 'attachment',
      'content-encoding': 'gzip',
    };
    const kept = {
      'x-request-id': 'r',
      'content-security-policy': "default-src 'none'",
      'access-control-allow-origin': 'https://app.test',
    };
    const site = await watched((ctx) => {
      ctx.set({ ...stale, ...kept });
      ctx.body = { half: 'done' };
      throw Object.assign(new ApplicationError.Access('No.'), { headers: { 'bad name': 'x' } });
    });
    const { headers, status, text } = await site.get('/x');
    assert.deepEqual([status, text, Object.keys(stale).filter((name) => name in headers)], [403, 'No.', []]);
    for (const [name, value] of Object.entries(kept)) assert.equal(headers[name], value);
  });

  it('cut the connection, and no more, when the response is too broken to answer with', async () => {
    const site = await watched((ctx) => {
      if (ctx.query.fine) return 'fine';
      ctx.res.setHeader = throwing(new Error('broken'));
      throw new Error('first');
    });
    await assert.rejects(site.get('/x'), { code: 'ECONNRESET' });
    assert.equal((await site.get('/x?fine=1')).text, 'fine');
  });

  for (const encoding of ['identity', 'gzip']) {
    it(`cut the connection when a stream fails half way (${encoding})`, async () => {
      const stream = new PassThrough();
      const site = await watched((ctx) => {
        ctx.type = 'text';
        ctx.body = stream;
        stream.write('first');
      });
      const response = await fetch(`http://127.0.0.1:${site.port}/x`, {
        headers: { 'accept-encoding': encoding },
      });
      const reader = response.body.getReader();
      assert.equal(Buffer.from((await reader.read()).value).toString(), 'first');
      stream.destroy(new Error('disk gone'));
      await assert.rejects(reader.read());
      assert.equal(site.heard.length, 1);
    });
  }

  it('are none when the client leaves a stream, which is then destroyed', async () => {
    const [stream, closed, abort] = [new PassThrough(), gate(), new AbortController()];
    const site = await watched((ctx) => {
      ctx.type = 'text/event-stream';
      return stream.on('close', closed.open);
    });
    const response = await fetch(`http://127.0.0.1:${site.port}/x`, { signal: abort.signal });
    assert.equal(response.headers.get('content-encoding'), null);
    abort.abort();
    await closed;
    assert.deepEqual(site.heard, []);
  });
});
