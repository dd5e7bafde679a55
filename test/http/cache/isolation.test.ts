import assert from 'node:assert/strict';
import { before, defineContext, defineStep } from 'ravel';
import { captureLogs } from '../../support/app';
import { gate, until } from '../../support/wait';
import { describeStores, isHit, using } from './sites';

const shop = defineContext('shop', { isolates: true });
const enterShop = (ctx, next) => shop.run(ctx.get('x-shop') || undefined, next);
const stepAt = (at) => defineStep('shop', { at }, () => enterShop)();
const getIn = (site, name) => site.get('/x', { headers: { 'x-shop': name } });
const options = { shared: true };

const SETTERS = {
  "a step at 'first'": { onClass: [stepAt('first')] },
  '@before': { onClass: [before(enterShop)] },
  "the app's middleware": { setup: using(enterShop) },
};

describeStores(
  'an isolating value and the cache',
  (cachedApp) => {
    for (const [setter, parts] of Object.entries(SETTERS)) {
      it(`keeps entries apart when ${setter} sets it, and an invalidation reaches all`, async () => {
        const { one, two } = await cachedApp((_, run) => `${shop.current} ${run}`, { options, ...parts });
        const readAll = async (site) => {
          const texts = [];
          for (const name of ['', 'a', 'b']) texts.push((await getIn(site, name)).text);
          return texts.join();
        };
        assert.equal(await readAll(one), 'undefined 1,a 2,b 3');
        assert.equal(await readAll(two), 'undefined 1,a 2,b 3');
        await one.post('/x', { headers: { 'x-shop': 'a' } });
        assert.equal(await readAll(two), 'undefined 4,a 5,b 6');
      });
    }

    it("doesn't make a miss wait for the run of another value", async () => {
      const release = gate();
      const read = () => release.then(() => shop.current);
      const { one, two, runs } = await cachedApp(read, { options, onRead: [stepAt('guarded')] });
      const responses = [getIn(one, 'a'), getIn(one, 'b'), getIn(two, 'c')];
      await until(() => runs() === 3);
      release.open();
      assert.equal((await Promise.all(responses)).map(({ text }) => text).join(), 'a,b,c');
    });

    it("stores nothing, with one warning, when a step at 'handler' sets it", async () => {
      const { one } = await cachedApp(() => `${shop.current}`, { options, onRead: [stepAt('handler')] });
      const logs = captureLogs(one.app, 'warn');
      const responses = await Promise.all(['a', 'b'].map((name) => getIn(one, name)));
      for (const name of ['', 'a', 'b']) responses.push(await getIn(one, name));
      assert.equal(responses.map(({ text }) => text).join(), 'a,b,undefined,a,b');
      assert.ok(!responses.some(isHit));
      assert.equal(logs.length, 1);
      assert.match(JSON.stringify(logs), /Put that step at 'guarded'/);
    });
  },
  ['in process', 'on Redis'],
);
