import { execFileSync, spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { PROJECT } from '../support/folder';

/** Each release whose programs and data must keep working, with its commit. A new release is one more line. */
const RELEASES = {
  '1.0.0': 'a27a3a9',
  '1.1.0': '2a12ad7',
};

const manifestIn = (folder) => JSON.parse(fs.readFileSync(path.join(folder, 'package.json'), 'utf8'));
const run = (cwd, command, ...args) =>
  execFileSync(command, args, { cwd, maxBuffer: Infinity, stdio: 'pipe' });

function installedVersion(name) {
  const folder = path.join(PROJECT, 'node_modules', name);
  return fs.existsSync(folder) ? manifestIn(folder).version : undefined;
}

/**
 * Builds a commit, once, and gives its folder. That folder is inside this project, so the release finds the
 * dependencies that both pin alike in our node_modules. Only the others are installed for it.
 */
function build(commit) {
  if (spawnSync('git', ['cat-file', '-e', commit], { cwd: PROJECT }).status !== 0) {
    throw new Error(
      `These tests build the commit ${commit}, which this copy lacks. Run: git fetch --unshallow`,
    );
  }
  const { dependencies } = JSON.parse(run(PROJECT, 'git', 'show', `${commit}:package.json`));
  const own = Object.entries(dependencies).filter(([name, version]) => installedVersion(name) !== version);
  const key = createHash('sha256').update(JSON.stringify(own)).digest('hex').slice(0, 8);
  const home = path.join(PROJECT, '.cache/releases', `${commit}-${key}`);
  if (fs.existsSync(home)) return home;

  // The work is done under another name, so that no test finds half a build.
  fs.mkdirSync(path.dirname(home), { recursive: true });
  const draft = fs.mkdtempSync(`${home}-`);
  try {
    if (own.length > 0) {
      fs.writeFileSync(
        path.join(draft, 'package.json'),
        JSON.stringify({ dependencies: Object.fromEntries(own) }),
      );
      run(
        draft,
        'npm',
        'install',
        '--ignore-scripts',
        '--legacy-peer-deps',
        '--no-audit',
        '--prefer-offline',
      );
    }
    run(PROJECT, 'git', 'archive', '--output', path.join(draft, 'source.tar'), commit);
    run(draft, 'tar', '-xf', 'source.tar');
    // The release passed its type check when it was made, and newer typings of its peers must not fail it.
    const settings = JSON.parse(fs.readFileSync(path.join(draft, 'tsconfig.json'), 'utf8'));
    settings.compilerOptions.noCheck = true;
    fs.writeFileSync(path.join(draft, 'tsconfig.json'), JSON.stringify(settings));
    run(draft, process.execPath, 'scripts/build.mjs', '--quick');
    fs.renameSync(draft, home);
  } catch (error) {
    // Another process may have finished the same build first.
    if (!fs.existsSync(home)) throw error;
  } finally {
    fs.rmSync(draft, { recursive: true, force: true });
  }
  return home;
}

/** One suite for each release from `since` on. `release.home` is the folder of its built package, once the tests are running. */
export function describeReleases(title, suite, since = '1.0.0') {
  const first = Object.keys(RELEASES).indexOf(since);
  for (const [version, commit] of Object.entries(RELEASES).slice(first)) {
    describe(`release ${version}: ${title}`, function () {
      const release = { home: undefined };
      this.timeout(240_000);
      before(() => void (release.home = build(commit)));
      suite.call(this, release);
    });
  }
}
