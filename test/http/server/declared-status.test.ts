import assert from 'node:assert/strict';
import { before, doc, status } from 'ravel';
import { documentWith, statusesOf } from '../openapi/support';
import { captureLogs, serveOne } from '../../support/app';

describe('@status', () => {
  const CASES = [
    ['POST', 200, () => ({ id: 1 }), [200, '{"id":1}', undefined]],
    ['POST', 201, () => ({ id: 1 }), [201, '{"id":1}', '/x/1']],
    ['POST', 202, () => {}, [202, 'Accepted', undefined]],
    ['DELETE', 204, () => ({ id: 1 }), [204, '', undefined]],
    ['PUT', 201, (ctx) => void (ctx.body = 'made'), [201, 'made', undefined]],
    ['GET', 200, () => {}, [404, 'Not Found', undefined]],
    ['GET', 204, () => {}, [204, '', undefined]],
    ['POST', 303, (ctx) => ctx.set('Location', '/y'), [303, 'See Other', '/y']],
    ['POST', 202, (ctx) => void (ctx.status = 200), [200, 'OK', undefined]],
    ['POST', 202, (ctx) => ctx.throw(409, 'no'), [409, 'no', undefined]],
  ];
  for (const [verb, code, handler, expected] of CASES) {
    it(`${code} on a ${verb} of ${handler} gives ${expected[0]}`, async () => {
      for (const more of [[], [before((_ctx, next) => next())]]) {
        const site = await serveOne(verb, handler, { decorators: [status(code), ...more] });
        const response = await site.send(verb, '/x');
        assert.deepEqual([response.status, response.text, response.headers.location], expected);
      }
    });
  }

  it('takes only the status of a success', () => {
    for (const code of [undefined, '200', 101, 404, 200.5])
      assert.throws(() => status(code), { reason: 'RAVEL_DECORATOR_ARGUMENT' });
  });

  it('is the success in OpenAPI', async () => {
    const { paths } = await documentWith({
      'POST a': [status(200)],
      'POST b': [status(202), doc({ status: 200 })],
    });
    const successes = (path) => statusesOf(paths[path].post).filter((code) => code < 400);
    assert.deepEqual([successes('/a'), successes('/b')], [[200], [202]]);
  });

  it('is named in one warning, for a handler that sets a status and returns a value', async () => {
    const site = await serveOne('POST', (ctx) => {
      ctx.status = 200;
      if (ctx.query.body) ctx.body = 'set';
      return ctx.query.status ? ctx.status : { id: 1 };
    });
    const lines = captureLogs(site.app, 'warn');
    for (const query of ['body=1', 'status=1']) await site.post(`/x?${query}`);
    assert.equal(lines.length, 0);
    assert.deepEqual([(await site.post('/x')).text, (await site.post('/x')).text], ['OK', 'OK']);
    assert.equal(lines.length, 1);
    assert.match(JSON.stringify(lines), /One\.handle.*@status/);
  });
});
