import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { rateLimit, Resource, validate } from 'ravel';
import { z } from 'zod';
import { captureLogs, serve } from '../../support/app';
import { routesOf } from '../../support/sign-in';

const SECRET = Object.assign(new Error('secret'), { sql: 'secret' });
const JSON_ACCEPTED = { headers: { accept: 'application/json' } };

class Empty extends Resource {
  constructor() {
    super('/empty');
  }
}

function siteWith(...formatters) {
  const table = {
    'GET fails': () => Promise.reject(SECRET),
    'GET nothing': () => {},
    'GET bare': (ctx) => void (ctx.status = 403),
    'GET own': (ctx) => void Object.assign(ctx, { status: 409, body: 'mine' }),
    'GET bigint': () => ({ n: 1n }),
    'GET objects': () => Readable.from([{}]),
    'GET limited': [rateLimit({ limit: 1, per: 600 }), () => 'ok'],
    'GET checked': [validate({ query: z.object({ n: z.number() }) }), () => 'ok'],
  };
  return serve({
    routes: [routesOf(table), Empty],
    setup: (app) => formatters.forEach((each) => app.formatError(each)),
  });
}

describe('app.formatError()', () => {
  it('is called once for every kind of error response, and for no other', async () => {
    const seen = [];
    const site = await siteWith(async (problem, ctx) => {
      seen.push([ctx.status, problem]);
      await null;
      ctx.body = { code: problem.status };
    });
    await site.get('/limited');
    const EXPECTED = {
      fails: 500,
      nothing: 404,
      bare: 403,
      bigint: 500,
      objects: 500,
      limited: 429,
      checked: 400,
      nowhere: 404,
      empty: 501,
      '%': 400,
      'PUT bare': 405,
    };
    for (const [name, code] of Object.entries(EXPECTED)) {
      for (const options of [{}, JSON_ACCEPTED]) {
        const { status, headers, json } = await (name.startsWith('PUT')
          ? site.put('/bare', options)
          : site.get(`/${name}`, options));
        assert.deepEqual(
          [name, status, json, headers['content-type']],
          [name, code, { code }, 'application/json; charset=utf-8'],
        );
        assert.deepEqual([!!headers['retry-after'], !!headers.allow], [code === 429, code === 405]);
        const [[before, problem], ...more] = seen.splice(0);
        assert.deepEqual(
          [before, more, problem.errors?.[0].path],
          [code, [], name === 'checked' ? 'n' : undefined],
        );
        if (name === 'fails')
          assert.deepEqual([problem.cause, problem.detail], [SECRET, 'Internal Server Error']);
      }
    }
    assert.deepEqual([(await site.get('/own')).text, seen], ['mine', []]);
  });

  it('can add to the default, and leaks nothing when it sends the problem itself', async () => {
    const site = await siteWith(
      (problem, ctx) => void (ctx.query.whole && (ctx.body = { ...problem })),
      (_problem, ctx) => void (typeof ctx.body === 'object' && (ctx.body.id = 7)),
    );
    const title = 'Internal Server Error';
    const added = await site.get('/fails', JSON_ACCEPTED);
    assert.deepEqual(added.json, { status: 500, title, detail: title, id: 7 });
    assert.match(added.headers['content-type'], /problem\+json/);
    assert.deepEqual((await site.get('/fails?whole=1')).json, added.json);
    assert.equal((await site.get('/fails')).text, title);
  });

  it('sends text as text, unless it sets a type', async () => {
    const site = await siteWith((_problem, ctx) => Object.assign(ctx, { body: '<b>' }, ctx.query));
    assert.match((await site.get('/nowhere', JSON_ACCEPTED)).headers['content-type'], /text\/plain/);
    assert.match((await site.get('/nowhere?type=html')).headers['content-type'], /text\/html/);
  });

  it('leaves the default whole when it throws, rejects or sets a body that has no JSON form', async () => {
    const spoil = (ctx) => Object.assign(ctx, { status: 200, body: { n: 1n } }).set('X-Spoilt', '1');
    const comparable = ({ status, text, headers: { date, ...headers } }) => ({ status, text, headers });
    const usual = comparable(await (await siteWith()).get('/checked'));
    for (const end of [() => JSON.parse('{'), () => Promise.reject(SECRET), () => {}]) {
      const site = await siteWith((_problem, ctx) => (spoil(ctx), end()));
      const lines = captureLogs(site.app, 'error');
      assert.deepEqual(comparable(await site.get('/checked')), usual);
      assert.match(JSON.stringify(lines), /formatError/);
      process.stdout.write.restore();
    }
  });

  it('cannot end the process with a body that fails', async () => {
    const site = await siteWith((_problem, ctx) => void (ctx.body = Readable.from([{}])));
    await assert.rejects(site.get('/fails'), { code: 'ECONNRESET' });
    assert.equal((await site.get('/own')).text, 'mine');
  });
});
