// Builds the manual as a site in site/dist. With `serve`, it then serves the site on loopback.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { read } from '../scripts/project.mjs';
import { copyPages, PAGES } from './pages.mjs';

const site = import.meta.dirname;

// The site's tools are large, so they are installed on first use, and again when their lock file changes.
const installedLock = path.join(site, 'node_modules/.installed-lock.json');
if (!fs.existsSync(installedLock) || read(installedLock) !== read('site/package-lock.json')) {
  const flags = ['--ignore-scripts', '--no-audit', '--no-fund', '--prefer-offline', '--loglevel=error'];
  execFileSync('npm', ['ci', '--prefix', site, ...flags], { cwd: site, stdio: 'inherit' });
  fs.copyFileSync(path.join(site, 'package-lock.json'), installedLock);
}

fs.rmSync(PAGES, { recursive: true, force: true });
copyPages();
await (await import('./reference.mjs')).writeReference();
// Mermaid's own bundle is served as it is, which spares the build from bundling it again.
fs.cpSync(
  path.join(site, 'node_modules/mermaid/dist/mermaid.min.js'),
  path.join(PAGES, 'public/mermaid.min.js'),
);

// VitePress links Vue into the working directory's node_modules for a while, which must not be the project's.
process.chdir(site);
await (await import('vitepress')).build(site);
if (process.argv[2] === 'serve') {
  const { origin } = await (await import('./serve.mjs')).serveSite(4173);
  console.log(`The site is at ${origin}`);
} else {
  console.log('The site is in site/dist. To read it, run: npm run docs -- serve');
}
