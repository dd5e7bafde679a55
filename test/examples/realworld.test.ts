import assert from 'node:assert/strict';
import { SignJWT } from 'jose';
import { MySQLProvider } from 'ravel/providers/mysql';
import { PostgresProvider } from 'ravel/providers/postgres';
import { testApp } from 'ravel/testing';
import { createApp } from '../../examples/realworld/app';
import { describeDatabases, freshDatabase } from '../support/databases';
import { launch } from './support';

const PROVIDERS = { postgres: PostgresProvider, mysql: MySQLProvider };
const PASSWORD = 'long enough';
const TIMESTAMP = /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z$/;

/** Calls the API as RealWorld's clients do, which name a JSON content type even when they send no body. */
const callerOf =
  (url, token = undefined) =>
  async (request, json = undefined) => {
    const [method, path] = request.split(' ');
    const headers = { 'content-type': 'application/json', ...(token && { authorization: `Token ${token}` }) };
    const response = await fetch(`${url}/api${path}`, { method, headers, body: JSON.stringify(json) });
    const text = await response.text();
    return { status: response.status, ...(text && JSON.parse(text)) };
  };

const refusal = (status, subject, message) => ({ status, errors: { [subject]: [message] } });
const profileOf = (username, following = false) => ({ username, bio: null, image: null, following });
const draft = (title, more = {}) => ({
  article: { title, description: 'In short', body: 'In full', ...more },
});

describeDatabases('the RealWorld API', function (kind) {
  this.timeout(60_000);
  let t;
  let anyone;

  before(async () => {
    const app = createApp(PROVIDERS[kind]).set('db options', (await freshDatabase(kind)).options);
    t = await testApp(app);
    anyone = callerOf(t.url);
  });
  after(() => t?.close());

  /** A new user, without the cost of a password. */
  async function become(username) {
    const user = await t.resolve('users').create({ username, email: `${username}@a.test`, passwordHash: '' });
    return callerOf(t.url, await t.resolve('tokens').issue(user));
  }
  const publish = async (author, ...rest) => (await author('POST /articles', draft(...rest))).article;
  const titles = ({ articles, articlesCount }) => [articlesCount, ...articles.map(({ title }) => title)];

  it('registers, signs in and edits a user', async () => {
    const [email, username] = ['ada@a.test', 'ada'];
    const registered = await anyone('POST /users', { user: { email, username, password: PASSWORD } });
    const { token, ...fields } = registered.user;
    assert.deepEqual([registered.status, fields], [201, { email, username, bio: null, image: null }]);

    const ada = callerOf(t.url, token);
    await ada('PUT /user', { user: { email, bio: 'Counts', image: 'https://a.test/ada.png' } });
    await ada('PUT /user', { user: { image: '', password: 'another one' } });
    const { user } = await ada('GET /user');
    assert.deepEqual([user.bio, user.image], ['Counts', null]);

    const logIn = (password) => anyone('POST /users/login', { user: { email, password } });
    assert.deepEqual(await logIn(PASSWORD), refusal(401, 'credentials', 'invalid'));
    const loggedIn = await logIn('another one');
    assert.equal(loggedIn.status, 200);
    assert.equal((await callerOf(t.url, loggedIn.user.token)('GET /user')).user.username, username);
  });

  it("names each bad field in RealWorld's format", async () => {
    const bea = await become('bea');
    await become('taken');
    for (const [field, value, status, message] of [
      ['username', ' ', 422, "can't be blank"],
      ['username', null, 422, "can't be blank"],
      ['email', '', 422, "can't be blank"],
      ['email', 'bea@', 422, 'is invalid'],
      ['password', '', 422, "can't be blank"],
      ['password', 'short', 422, 'is too short'],
      ['username', 'taken', 409, 'has already been taken'],
      ['email', 'taken@a.test', 409, 'has already been taken'],
    ])
      assert.deepEqual(await bea('PUT /user', { user: { [field]: value } }), refusal(status, field, message));
    for (const field of ['title', 'description', 'body'])
      assert.deepEqual(
        await bea('POST /articles', draft('A', { [field]: '' })),
        refusal(422, field, "can't be blank"),
      );
    for (const [request, subject] of [
      ['PUT /articles/none', 'article'],
      ['DELETE /articles/none', 'article'],
      ['POST /articles/none/favorite', 'article'],
      ['DELETE /articles/none/favorite', 'article'],
      ['POST /articles/none/comments', 'article'],
      ['DELETE /articles/none/comments/99999', 'article'],
      ['DELETE /profiles/none/follow', 'profile'],
    ]) {
      const json = { ...draft('A'), comment: { body: 'B' } };
      assert.deepEqual(await bea(request, json), refusal(404, subject, 'not found'), request);
    }
    for (const request of ['GET /articles?limit=101', 'GET /articles?tag=%00', 'POST /users'])
      assert.equal((await bea(request)).status, 422, request);
    assert.deepEqual(Object.keys(await bea('GET /nothing')), ['status', 'errors']);
  });

  it('needs a token that it signed, except to read and to sign in', async () => {
    for (const request of [
      'GET /user',
      'PUT /user',
      'GET /articles/feed',
      'POST /articles',
      'PUT /articles/a',
      'DELETE /articles/a',
      'POST /articles/a/favorite',
      'DELETE /articles/a/favorite',
      'POST /articles/a/comments',
      'DELETE /articles/a/comments/1',
      'POST /profiles/a/follow',
      'DELETE /profiles/a/follow',
    ])
      assert.deepEqual(await anyone(request), refusal(401, 'token', 'is missing'), request);
    const other = await new SignJWT({ sub: '1' }).setProtectedHeader({ alg: 'HS256' }).sign(Buffer.alloc(32));
    assert.deepEqual(await callerOf(t.url, other)('GET /user'), refusal(401, 'token', 'is invalid'));
  });

  it('publishes, edits and deletes an article, for its author alone', async () => {
    const [cal, dee] = [await become('cal'), await become('dee')];
    const tagList = ['wool', 'dyes', 'wool'];
    const { status, article } = await cal('POST /articles', draft('Où teindre, vite?', { tagList }));
    const { createdAt, updatedAt, slug, ...fields } = article;
    assert.match(slug, /^où-teindre-vite-\w{12}$/);
    assert.equal(status, 201);
    for (const time of [createdAt, updatedAt]) assert.match(time, TIMESTAMP);
    assert.deepEqual(fields, {
      ...draft('Où teindre, vite?').article,
      tagList: ['dyes', 'wool'],
      favorited: false,
      favoritesCount: 0,
      author: profileOf('cal'),
    });
    const path = `/articles/${article.slug}`;
    assert.deepEqual(await anyone(`GET ${path}`), { status: 200, article });
    const { body: _body, ...listed } = article;
    assert.deepEqual((await anyone('GET /articles?tag=dyes')).articles, [listed]);
    for (const method of ['PUT', 'DELETE'])
      assert.deepEqual(await dee(`${method} ${path}`, draft('Mine')), refusal(403, 'article', 'forbidden'));

    const edited = (await cal(`PUT ${path}`, { article: { body: 'Slowly' } })).article;
    assert.deepEqual(edited, { ...article, body: 'Slowly', updatedAt: edited.updatedAt });
    assert.ok(edited.updatedAt > updatedAt);
    assert.equal((await cal(`PUT ${path}`, { article: { tagList: null } })).status, 422);
    const renamed = await cal(`PUT ${path}`, { article: { title: 'Madder', tagList: ['wool', 'roots'] } });
    const madder = `/articles/${renamed.article.slug}`;
    assert.deepEqual(await anyone(`GET ${path}`), refusal(404, 'article', 'not found'));
    assert.deepEqual((await anyone(`GET ${madder}`)).article.tagList, ['roots', 'wool']);
    const { tags } = await anyone('GET /tags');
    assert.deepEqual([tags.includes('roots'), tags.includes('dyes')], [true, false]);
    assert.deepEqual((await cal(`PUT ${madder}`, { article: { tagList: [] } })).article.tagList, []);

    await dee(`POST ${madder}/favorite`);
    await dee(`POST ${madder}/comments`, { comment: { body: 'Red!' } });
    assert.deepEqual(await cal(`DELETE ${madder}`), { status: 204 });
    assert.deepEqual(await anyone(`GET ${madder}/comments`), refusal(404, 'article', 'not found'));
  });

  it('lets articles share a title, each under its own slug, even when they are written at once', async () => {
    const [eve, fay] = [await become('eve'), await become('fay')];
    const looms = await Promise.all([eve, eve, eve, fay].map((author) => publish(author, 'Looms')));
    const { slug } = await publish(eve, 'Feed');
    looms.push((await eve(`PUT /articles/${slug}`, { article: { title: 'Looms' } })).article);
    assert.equal(new Set(looms.map((article) => article.slug)).size, 5);
    for (const article of looms)
      assert.deepEqual((await anyone(`GET /articles/${article.slug}`)).article, article);
  });

  it("leaves an article's body out of every list", async () => {
    const [oli, pam] = [await become('oli'), await become('pam')];
    const { slug } = await publish(oli, 'Spindles', { tagList: ['tools'] });
    await pam('POST /profiles/oli/follow');
    const { body, ...listed } = (await pam(`POST /articles/${slug}/favorite`)).article;
    assert.equal(body, 'In full');
    for (const list of ['?limit=1', '?author=oli', '?tag=tools', '?favorited=pam', '/feed'])
      assert.deepEqual((await pam(`GET /articles${list}`)).articles, [listed], list);
  });

  it('filters and pages lists, the newest first, with the count of all matches', async () => {
    const [gus, hal] = [await become('gus'), await become('hal')];
    for (const title of ['g1', 'g2', 'g3']) await publish(gus, title, { tagList: ['yarn', title] });
    await publish(hal, 'h1', { tagList: ['yarn'] });
    const [second] = (await anyone('GET /articles?tag=g2')).articles;
    await hal(`POST /articles/${second.slug}/favorite`);
    for (const [query, expected] of Object.entries({
      'tag=yarn': [4, 'h1', 'g3', 'g2', 'g1'],
      'tag=yarn&limit=2&offset=1': [4, 'g3', 'g2'],
      'tag=yarn&author=hal': [1, 'h1'],
      'favorited=hal': [1, 'g2'],
      'author=nobody': [0],
    }))
      assert.deepEqual(titles(await anyone(`GET /articles?${query}`)), expected, query);
  });

  it('feeds a user the articles of those whom they follow', async () => {
    const [ivy, jon] = [await become('ivy'), await become('jon')];
    for (const title of ['j1', 'j2']) await publish(jon, title);
    await publish(ivy, 'i1');
    assert.deepEqual(await ivy('POST /profiles/jon/follow'), {
      status: 200,
      profile: profileOf('jon', true),
    });
    const feed = await ivy('GET /articles/feed?limit=1');
    assert.deepEqual([titles(feed), feed.articles[0].author], [[2, 'j2'], profileOf('jon', true)]);
    assert.deepEqual(titles(await jon('GET /articles/feed')), [0]);
    assert.deepEqual((await anyone('GET /profiles/jon')).profile, profileOf('jon'));
    assert.deepEqual(await ivy('DELETE /profiles/jon/follow'), { status: 200, profile: profileOf('jon') });
    assert.deepEqual(titles(await ivy('GET /articles/feed')), [0]);
    assert.deepEqual(await ivy('POST /profiles/nobody/follow'), refusal(404, 'profile', 'not found'));
  });

  it('counts a favourite once, and makes a tag once, however many requests race', async () => {
    const [kim, lee] = [await become('kim'), await become('lee')];
    const written = await Promise.all(
      [1, 2, 3, 4].map((n) => kim('POST /articles', draft(`k${n}`, { tagList: ['warp', 'weft'] }))),
    );
    const first = `/articles/${written[0].article.slug}`;
    const favored = await Promise.all([kim, lee, lee, lee, kim].map((fan) => fan(`POST ${first}/favorite`)));
    assert.deepEqual(
      [...written, ...favored].map(({ status, article }) => `${status} ${article?.tagList}`),
      [...Array(4).fill('201 warp,weft'), ...Array(5).fill('200 warp,weft')],
    );
    const stateOf = ({ article }) => [article.favorited, article.favoritesCount, article.updatedAt];
    const { updatedAt } = written[0].article;
    assert.deepEqual(stateOf(await anyone(`GET ${first}`)), [false, 2, updatedAt]);
    assert.deepEqual(stateOf(await lee(`DELETE ${first}/favorite`)), [false, 1, updatedAt]);
    assert.deepEqual(stateOf(await kim(`GET ${first}`)), [true, 1, updatedAt]);
  });

  it('lets only its author delete a comment, and only under its article', async () => {
    const [max, ned] = [await become('max'), await become('ned')];
    const comments = `/articles/${(await publish(max, 'm1')).slug}/comments`;
    const otherComments = `/articles/${(await publish(max, 'm2')).slug}/comments`;
    const { status, comment } = await ned(`POST ${comments}`, { comment: { body: 'Well spun' } });
    const { id, createdAt, updatedAt, ...fields } = comment;
    assert.deepEqual([status, fields], [201, { body: 'Well spun', author: profileOf('ned') }]);
    for (const time of [createdAt, updatedAt]) assert.match(time, TIMESTAMP);
    assert.deepEqual(await anyone(`GET ${comments}`), { status: 200, comments: [comment] });
    assert.deepEqual(await max(`DELETE ${comments}/${id}`), refusal(403, 'comment', 'forbidden'));
    assert.deepEqual(await ned(`DELETE ${otherComments}/${id}`), refusal(404, 'comment', 'not found'));
    assert.deepEqual(await ned(`DELETE ${comments}/${id}`), { status: 204 });
    assert.deepEqual((await anyone(`GET ${comments}`)).comments, []);
  });
});

describe('examples/realworld/main.ts', function () {
  this.timeout(120_000);

  it('serves the API and its OpenAPI document with no settings', async () => {
    const { url } = await launch('node --import tsx examples/realworld/main.ts');
    const user = { username: 'ada', email: 'ada@a.test', password: PASSWORD };
    const ada = callerOf(url, (await callerOf(url)('POST /users', { user })).user.token);
    assert.equal((await ada('POST /articles', draft('First'))).status, 201);
    const { paths } = await (await fetch(`${url}/openapi.json`)).json();
    assert.equal(Object.values(paths).flatMap(Object.keys).length, 19);
  });
});
