// The kinds of work: the requests that make the load, and a check that an app answers them rightly.
import assert from 'node:assert/strict';

const BODY = JSON.stringify({ name: 'Earl Grey', price: 450 });
const ITEM = { id: '42', name: 'Earl Grey', price: 450, tags: ['tea', 'black'] };
const spread = ({ collections = 100 }, line) =>
  Array.from({ length: collections }, (_, index) => line(`/c${index}`));

export async function answer(server, line, status) {
  const response = await server.send(line);
  assert.equal(response.status, status, `${line}: ${response.text}`);
  assert.match(response.headers['content-type'], /^application\/json/);
  return { ...response, json: JSON.parse(response.text) };
}

async function checkCreated(server, line) {
  const { json, headers } = await answer(server, line, 201);
  assert.deepEqual(json, { id: json.id, ...JSON.parse(BODY) });
  assert.equal(headers.location, `${line.split(' ')[1]}/${json.id}`);
}

export const get = {
  lines: (settings) => spread(settings, (base) => `GET ${base}/42`),
  check: async (server, line) => assert.deepEqual((await answer(server, line, 200)).json, ITEM),
};

export const post = {
  lines: (settings) => spread(settings, (base) => `POST ${base} ${BODY}`),
  check: checkCreated,
};

export const hit = {
  lines: get.lines,
  async check(server, line) {
    await get.check(server, line);
    assert.equal((await server.send(line)).headers['x-ravel-cache'], 'true');
  },
};

export const traced = {
  lines: get.lines,
  async check(server, line) {
    const countSpans = async () => (await answer(server, 'GET /spans', 200)).json.spans;
    const before = await countSpans();
    await get.check(server, line);
    // One span is the GET's, and one is that of the first count.
    assert.ok((await countSpans()) >= before + 2);
  },
};

export const stored = {
  lines: () => [`POST /stored ${BODY}`],
  async check(server, line) {
    assert.equal((await server.send('POST /stored {"name":""}')).status, 400);
    await checkCreated(server, line);
  },
};

/** A plain GET, in an app whose database and sessions have been used. */
export const getAfterUse = {
  lines: get.lines,
  async check(server, line) {
    await stored.check(server, stored.lines()[0]);
    assert.ok((await server.send('POST /sign-in')).headers['set-cookie']);
    await get.check(server, line);
  },
};

export const signedIn = {
  lines: () => ['GET /me'],
  async check(server, line) {
    if (!server.headers.cookie) {
      assert.equal((await server.send(line)).status, 401);
      const cookies = (await server.send('POST /sign-in')).headers['set-cookie'];
      server.headers.cookie = cookies.map((cookie) => cookie.split(';')[0]).join('; ');
    }
    assert.deepEqual((await answer(server, line, 200)).json, { id: 1, name: 'ann' });
  },
};
