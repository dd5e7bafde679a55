// Opens the built site in Chromium. The sidebar's links, every diagram and the search must work, with no
// request to another host. SCREENSHOTS names a folder to save pictures in.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import path from 'node:path';
import { chromium } from 'playwright-core';
import { filesIn, read } from '../scripts/project.mjs';
import { PAGES } from './pages.mjs';
import { serveSite } from './serve.mjs';

const { server, origin } = await serveSite(0);
const browser = await chromium.launch({
  executablePath: execFileSync('which', ['chromium'], { encoding: 'utf8' }).trim(),
  args: ['--disable-background-networking', '--disable-component-update'],
});
try {
  const page = await browser.newPage({ viewport: { width: 1400, height: 900 } });
  page.setDefaultTimeout(120_000);
  const problems = [];
  page.on('pageerror', (error) => problems.push(`${page.url()}: ${error.message}`));
  page.on(
    'console',
    (message) => message.type() === 'error' && problems.push(`${page.url()}: ${message.text()}`),
  );
  const refuse = (route) => {
    problems.push(`A request to ${route.request().url()}`);
    return route.abort();
  };
  await page.route((url) => url.origin !== origin, refuse);
  const save = (name) =>
    process.env.SCREENSHOTS && page.screenshot({ path: path.join(process.env.SCREENSHOTS, `${name}.png`) });

  for (const [name, address] of Object.entries({ reference: '/reference/ravel.html', home: '/' })) {
    await page.goto(origin + address);
    const links = await page
      .locator('.VPSidebar a, .VPNavBar a')
      .evaluateAll((all) => all.map(({ href }) => href));
    assert.ok(links.length > 8, `The ${name} page has a sidebar.`);
    for (const link of links)
      if (!(await fetch(link, { method: 'HEAD' })).ok) problems.push(`A dead link: ${link}`);
    await save(name);
  }

  // The site shows HTML as text, so readers would see a tag that TypeDoc writes.
  for (const file of filesIn('reference', '.md', PAGES))
    if (/<\/\w+>|<br/.test(read(path.join(PAGES, file)))) problems.push(`${file} shows an HTML tag.`);

  // Until Vue has taken over the page, the button does nothing.
  await page.waitForFunction('document.querySelector("#app").__vue_app__');
  await page.getByRole('button', { name: 'Search' }).click();
  await page.locator('#localsearch-input').fill('savepoint');
  await page.locator('.VPLocalSearchBox a[href*="/docs/transactions"]').first().waitFor();
  await save('search');

  const exportsByEntry = {
    ravel: ['Routes', 'Module', 'Ravel', '@transaction', 'defineContext', 'Context', 'httpCodes'],
    'ravel/models': ['ModelResource', 'Model', 'field'],
    'ravel/jobs': ['Jobs'],
    'ravel/plugin': ['definePlugin'],
  };
  for (const [entry, names] of Object.entries(exportsByEntry)) {
    for (const name of names) {
      await page.locator('#localsearch-input').fill(name);
      const link = `a[href^="/reference/${entry}."][href*="#api-${name.replace('@', '')}" i]`;
      await page
        .locator(`.VPLocalSearchBox li:nth-child(-n+2) ${link}`)
        .first()
        .waitFor({ timeout: 30_000 })
        .catch(() => problems.push(`A search for ${name} doesn't put its reference entry near the top.`));
    }
  }
  await save('search-reference');

  let diagrams = 0;
  for (const file of filesIn('.', '.md', PAGES)) {
    const count = read(path.join(PAGES, file)).match(/^```mermaid$/gm)?.length;
    if (!count) continue;
    await page.goto(`${origin}/${file.replace(/\.md$/, '.html')}`);
    const last = page.locator('.diagram > svg').nth(count - 1);
    await last.scrollIntoViewIfNeeded().catch(() => problems.push(`${file}: a diagram was not drawn.`));
    await save(path.basename(file, '.md'));
    diagrams += count;
  }
  assert.deepEqual(problems, []);
  console.log(`The site's navigation, search and ${diagrams} diagrams work in Chromium.`);
} finally {
  await browser.close();
  server.close();
}
