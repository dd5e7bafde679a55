import assert from 'node:assert/strict';
import { serveOne } from '../../support/app';

describe("a handler's status and body", () => {
  const set = (values, returned) => (ctx) => Object.assign(ctx, values) && returned;
  for (const [name, verb, handler, status, text, headers = {}] of [
    ['nothing', 'GET', () => {}, 404, 'Not Found'],
    ['an undefined body', 'GET', set({ body: undefined }), 404, 'Not Found'],
    ['a returned null', 'GET', async () => null, 404, 'Not Found'],
    ['nothing', 'DELETE', () => {}, 204, ''],
    ['nothing', 'POST', () => {}, 204, ''],
    ['a null body', 'GET', set({ body: null }, 'unsent'), 204, ''],
    ['null after JSON', 'GET', (ctx) => void ((ctx.body = {}), (ctx.body = null)), 204, ''],
    ['JSON after null', 'GET', (ctx) => void ((ctx.body = null), (ctx.body = [1])), 200, '[1]'],
    ['zero', 'GET', () => 0, 200, '0'],
    ['false', 'PUT', set({ body: false }), 200, 'false'],
    ['empty text', 'POST', () => '', 201, ''],
    ['a thenable', 'GET', () => ({ then: (resolve) => resolve([2]) }), 200, '[2]'],
    ['a body and a returned value', 'GET', set({ body: 'set' }, 'unsent'), 200, 'set'],
    ['a status and a returned value', 'POST', set({ status: 202 }, 'unsent'), 202, 'Accepted'],
    ['a raw status and a returned value', 'POST', (ctx) => (ctx.res.statusCode = 202), 202, 'Accepted'],
    ['a chosen 200', 'POST', set({ status: 200, body: { id: 1 } }), 200, '{"id":1}', { location: undefined }],
    ['a chosen 404', 'PUT', set({ status: 404 }), 404, 'Not Found'],
    ['an id', 'POST', () => ({ id: 0 }), 201, '{"id":0}', { location: '/x/0' }],
    [
      'an awkward id',
      'POST',
      () => ({ id: '../a\r\n\ud800' }),
      201,
      '{"id":"../a\\r\\n\\ud800"}',
      { location: '/x/..%2Fa%0D%0A%EF%BF%BD' },
    ],
    [
      'its own Location',
      'POST',
      (ctx) => ctx.set('Location', '/y') ?? { id: 1 },
      201,
      '{"id":1}',
      { location: '/y' },
    ],
    ['okCode', 'POST', set({ respondOptions: { okCode: 200 } }, [1]), 200, '[1]'],
    [
      'a range',
      'GET',
      set({ body: [], respondOptions: { okCode: 206, start: 0, end: 4, count: 9 } }),
      206,
      '[]',
      { 'content-range': 'items 0-4/9' },
    ],
    ['a redirect', 'POST', (ctx) => ctx.redirect('/y'), 302, 'Redirecting to /y.', { location: '/y' }],
    ['a redirect back', 'POST', (ctx) => ctx.redirect('back', '/else'), 302, 'Redirecting to /else.'],
    ['a fetch Response', 'POST', () => new Response('made', { status: 200 }), 200, 'made'],
    ['its own writing', 'POST', (ctx) => ctx.res.writeHead(203).end('raw'), 203, 'raw'],
    [
      'a later answer',
      'GET',
      (ctx) => ((ctx.respond = false), setImmediate(() => ctx.res.writeHead(200).end('late'))),
      200,
      'late',
    ],
  ]) {
    it(`${verb} with ${name} gives ${status}`, async () => {
      const response = await (await serveOne(verb, handler)).send(verb, '/x/?q=1');
      assert.deepEqual([response.status, response.text], [status, text]);
      for (const [header, value] of Object.entries(headers)) assert.equal(response.headers[header], value);
    });
  }

  it('reads the query with no prototype to pollute, and lets it be replaced', async () => {
    const site = await serveOne('GET', (ctx) => {
      const first = [Object.entries(ctx.query), ctx.query === ctx.query];
      ctx.query = { b: '2' };
      return [...first, ctx.query];
    });
    assert.deepEqual((await site.get('/x?__proto__=1&a=1&a=2+3')).json, [
      [
        ['__proto__', '1'],
        ['a', ['1', '2 3']],
      ],
      true,
      { b: '2' },
    ]);
  });

  it('takes the address that the outermost trusted proxy saw', async () => {
    const headers = { 'x-forwarded-for': '192.0.2.1, 192.0.2.2, 192.0.2.3' };
    const seen = async (proxies) =>
      (
        await (
          await serveOne('GET', (ctx) => ctx.ip, { params: { 'trust proxy': proxies } })
        ).get('/x', { headers })
      ).text;
    assert.deepEqual([await seen(0), await seen(1), await seen(2)], ['127.0.0.1', '192.0.2.3', '192.0.2.2']);
  });
});
