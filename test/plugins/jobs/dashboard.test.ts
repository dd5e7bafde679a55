import assert from 'node:assert/strict';
import { allowAnonymous, authenticated, decorate } from 'ravel';
import { job, JobsDashboard } from 'ravel/jobs';
import { openPage, screenshot } from '../../support/browser';
import { client } from '../../support/client';
import { gate } from '../../support/wait';
import { fill, freshQueue } from './fixtures';

function dashboard(...decorators) {
  class Admin extends JobsDashboard {
    constructor() {
      super('/admin/jobs');
    }
  }
  return decorate(Admin, decorators);
}

const MARKUP = '</pre><img src=x onerror="document.title=1">';

describe('the jobs dashboard', function () {
  this.timeout(120_000);

  it('shows counts, payloads and errors as text, and filters, retries and cancels', async function () {
    const hold = gate();
    let problem = 'The mail server answered 550: no such mailbox';
    const methods = {
      receipt: [
        job({ name: 'mail.receipt', queue: 'mail', attempts: 3, backoff: 1 }),
        ({ order }) => {
          if (order === 1042 && problem) throw new Error(problem);
        },
      ],
      remind: [job({ name: 'carts.remind' }), () => {}],
      report: [job({ name: 'reports.sales', queue: 'reports' }), () => hold],
    };
    const { app, add, reaches } = await (
      await freshQueue('sqlite')
    ).start(methods, {}, { routes: [dashboard(allowAnonymous)] });
    for (const order of [1040, 1041])
      await reaches(await add('receipt', { order, to: 'orders@example.com' }), 'done');
    const failed = await reaches(await add('receipt', { order: 1042, to: 'nobody@example.com' }), 'failed');
    await reaches(await add('report', { month: '2026-11' }), 'running');
    const waiting = await add('remind', { cart: 77 }, { delay: 3_600_000 });

    const { page, requested, problems } = await openPage(this);
    const url = `http://127.0.0.1:${app.server.address().port}/admin/jobs`;
    await page.setViewportSize({ width: 1160, height: 640 });
    await page.goto(url);
    await screenshot(page, 'jobs');
    hold.open();
    assert.deepEqual(await page.locator('nav strong').allTextContents(), ['1', '1', '2', '1', '0']);
    await page.getByRole('button', { name: 'Cancel' }).click();
    assert.match(await page.getByRole('status').textContent(), /cancelled/);
    await reaches(waiting, 'cancelled');

    await page.getByLabel('State', { exact: false }).and(page.locator('select')).selectOption('failed');
    await page.getByLabel('Name').fill('mail.receipt');
    await page.getByRole('button', { name: 'Filter' }).click();
    await page.waitForURL(/state=failed/);
    assert.deepEqual(await page.locator('.id').allTextContents(), [failed.id]);
    problem = '';
    await page.getByRole('button', { name: 'Retry' }).click();
    await page.waitForURL(/state=failed&name=mail.receipt&notice=retried/);
    await reaches(failed.id, 'done');

    problem = MARKUP;
    const { id } = await reaches(await add('receipt', { order: 1042, to: MARKUP }), 'failed');
    await page.goto(`${url}?id=${id}&name=${encodeURIComponent(`">${MARKUP}`)}`);
    assert.equal(JSON.parse(await page.locator('.payload pre').innerText()).to, MARKUP);
    assert.ok((await page.locator('.error pre').innerText()).includes(MARKUP));
    assert.deepEqual([await page.locator('img').count(), problems], [0, []]);
    assert.deepEqual(
      requested.filter((each) => !each.startsWith(url)),
      [],
    );
  });

  it('counts what the name filter selects, shows no failure for a job that succeeded, and fits a phone', async function () {
    const flaky = (_, { attempt }) => assert.equal(attempt, 2);
    const methods = {
      flaky: [job({ backoff: 1 }), flaky],
      later: [job({ queue: 'q'.repeat(100) }), () => {}],
    };
    const { db, start } = await freshQueue('sqlite');
    const { app, add, reaches } = await start(methods, {}, { routes: [dashboard(allowAnonymous)] });
    await reaches(await add('flaky'), 'done');
    await fill(db, 10_005, { name: 'work.old', state: 'failed' });
    await add('later', { text: 'x'.repeat(300) }, { delay: 3_600_000 });

    const { page } = await openPage(this);
    const url = `http://127.0.0.1:${app.server.address().port}/admin/jobs`;
    const counts = () => page.locator('nav strong').allTextContents();
    await page.setViewportSize({ width: 360, height: 740 });
    await page.goto(url);
    assert.deepEqual(await counts(), ['1', '0', '1', '10,000+', '0']);
    const { x, width } = await page.getByRole('button', { name: 'Cancel' }).boundingBox();
    assert.ok(x >= 0 && x + width <= 360);
    assert.equal(await page.evaluate('document.documentElement.scrollWidth'), 360);
    await screenshot(page, 'jobs-phone');

    await page.goto(`${url}?name=work.flaky`);
    assert.deepEqual(await counts(), ['0', '0', '1', '0', '0']);
    assert.equal(await page.locator('.error').count(), 0);
    assert.match(await page.locator('summary').textContent(), /^An earlier attempt failed/);
  });

  it('refuses a form from another site, follows the base path, and points out a job with no handler', async () => {
    const { start } = await freshQueue('sqlite');
    const id = await (await start({ gone: [job(), () => {}] }, { 'run jobs': false })).add('gone');
    const { app, jobs } = await start({}, { 'base path': '/shop' }, { routes: [dashboard(allowAnonymous)] });
    const site = client(app.server.address().port);
    const { text } = await site.get('/admin/jobs');
    assert.ok(text.includes('no handler of that name') && text.includes(`"/shop/admin/jobs/${id}/cancel"`));
    assert.equal((await site.get('/admin/jobs?state=lost')).status, 400);
    const cancel = (headers) => site.post(`/admin/jobs/${id}/cancel`, { headers });
    assert.equal((await cancel({ 'sec-fetch-site': 'cross-site' })).status, 403);
    assert.equal((await jobs.get(id)).state, 'waiting');
    assert.equal((await cancel({})).headers.location, '/shop/admin/jobs?notice=cancelled');
    assert.equal((await cancel({})).headers.location, '/shop/admin/jobs?notice=unchanged');
  });

  it('fails init() unless its own class says who may see it', async () => {
    const { create } = await freshQueue('sqlite');
    for (const Class of [
      dashboard(),
      dashboard(authenticated),
      class Heir extends dashboard(allowAnonymous) {},
    ]) {
      const app = create({}, {}, { routes: [Class] }).decorateRoutes(allowAnonymous);
      await assert.rejects(app.init(), /would show every job's payload/);
    }
  });
});
