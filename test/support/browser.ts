import fs from 'node:fs';
import path from 'node:path';
import { afterTest } from './cleanup';

const NAMES = ['chromium', 'chromium-browser', 'google-chrome', 'google-chrome-stable'];
const QUIET = [
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
  '--disable-quic',
  '--no-first-run',
];

function findChromium() {
  const folders = (process.env.PATH ?? '').split(path.delimiter).filter(Boolean);
  const places = NAMES.flatMap((name) => folders.map((folder) => path.join(folder, name)));
  return places.find((place) => fs.existsSync(place));
}

/**
 * A page in the system's Chromium, closed when the test ends. Pass mocha's `this`: without Chromium the
 * test is skipped, except in CI. `requested` lists every URL asked for, and `problems` every error shown.
 */
export async function openPage(test) {
  const executablePath = findChromium();
  if (!executablePath) {
    const advice = 'Chromium is not on PATH. Install it, as with: apt-get install chromium';
    if (process.env.CI === 'true') throw new Error(advice);
    console.warn(`Skipped a browser test. ${advice}`);
    test.skip();
  }
  const { chromium } = await import('playwright-core');
  const browser = await chromium.launch({ executablePath, args: QUIET });
  afterTest(() => browser.close());
  const page = await browser.newPage({ viewport: { width: 1200, height: 900 } });
  const [requested, problems] = [[], []];
  page.on('request', (request) => requested.push(request.url()));
  page.on('pageerror', (error) => problems.push(error.message));
  page.on('console', (message) => message.type() === 'error' && problems.push(message.text()));
  return { page, requested, problems };
}

/** Saves a picture of the page in the folder that SCREENSHOTS names, if it names one. */
export async function screenshot(page, name) {
  const folder = process.env.SCREENSHOTS;
  if (folder) await page.screenshot({ path: path.join(folder, `${name}.png`), fullPage: true });
}
