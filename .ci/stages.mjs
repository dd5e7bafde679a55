// What CI does. A stage is a bash script, which runs at the top of the repository with a temporary folder in
// $SCRATCH, once the stages that it `needs` have passed. Its `lane` says what it may run beside: see main.mjs.
import path from 'node:path';
import { filesIn, read } from '../scripts/project.mjs';

const OTHER_NODES = ['22.22.3', '24.16.0'];
const MYSQL = '8.4.2';
const MONGODB = '8.3.7';
const ACTIONLINT = '1.7.12';
/** Version 12, which Node 20 needs, is compiled for one Node. The others run on 13, the newest peer. */
const OTHER_SQLITE = '13.2.0';

/**
 * The tests that another Node could change: those of its HTTP server, streams, module loading, signals and
 * asynchronous context, and one contract for each driver. The rest is our own logic, SQL, types or a browser's.
 */
const NODE_SENSITIVE = new RegExp(
  `^test/(${[
    '(app|core|package|sockets|http/(server|streams|uploads)|operations/telemetry|tools/(client|testing))/',
    'tools/cli/(console|dev|loading|new)',
    'operations/(connections|request-log|shutdown|signals)',
    'security/(auth/(local|oauth)|session/sessions)\\.',
    '(http/cache/responses|data/store/contract|data/transactions/(contract|scopes))\\.',
  ].join('|')})`,
);

const tests = filesIn('test', '.test.ts');
const nodeTests = tests.filter(
  (file) => NODE_SENSITIVE.test(file) && !/(types|browser)\.test\.ts$/.test(file),
);
// A test may reach MySQL through a helper beside it, so whole folders are chosen.
const mysqlFolders = [
  ...new Set(tests.filter((file) => /mysql|databases/i.test(read(file))).map(path.dirname)),
];

/** Installs a program that Debian lacks, as $SCRATCH/<name>-<version>/bin. */
const fromConda = (name, version) => `
  command -v micromamba >/dev/null || { echo 'Install micromamba, which fetches ${name} from conda-forge.'; exit 1; }
  micromamba create --quiet --yes --prefix "$SCRATCH/${name}-${version}" --override-channels --channel conda-forge ${name}==${version}`;

/** MongoDB's folder goes last, because it also holds copies of common programs. */
const WITH_MONGODB = `export PATH="$PATH:$SCRATCH/mongodb-${MONGODB}/bin"`;
const TARBALL = '"$SCRATCH"/ravel-*.tgz';

const check = (script, needs = []) => ({ lane: 'checks', needs: ['build', ...needs], script });
const ofTarball = (script) => check(script, ['pack']);
const test = (needs, script) => ({ lane: 'tests', needs: ['build', 'servers', ...needs], script });

const onOtherNode = (version) => {
  const name = `node-${parseInt(version)}`;
  const script = `
    ${WITH_MONGODB}
    export PATH="$SCRATCH/nodejs-${version}/bin:$PATH"
    [ "$(node --version)" = v${version} ]
    cd "$SCRATCH/copy"
    node scripts/test.mjs ${nodeTests.join(' ')}`;
  return [
    [`get-${name}`, { lane: 'downloads', script: fromConda('nodejs', version) }],
    [name, test(['copy', 'get-mongodb', `get-${name}`], script)],
  ];
};

export const STAGES = {
  tools: { script: '.ci/system-packages tools' },
  servers: { needs: ['tools'], script: '.ci/system-packages servers' },
  install: { needs: ['tools'], script: 'JOBS=max npm ci --loglevel=error --no-audit --no-fund' },
  build: { needs: ['install'], script: 'node scripts/build.mjs' },
  pack: { needs: ['build'], script: 'npm pack --loglevel=error --pack-destination "$SCRATCH" >/dev/null' },
  'get-mongodb': {
    lane: 'downloads',
    script: `if command -v mongod; then exit; fi ${fromConda('mongodb', MONGODB)}`,
  },
  'get-mysql': { lane: 'downloads', script: fromConda('mysql-server', MYSQL) },
  'get-actionlint': { lane: 'downloads', script: fromConda('actionlint', ACTIONLINT) },

  tests: test(['get-mongodb'], `${WITH_MONGODB}; npx c8 npm test`),
  mysql: test(
    ['get-mysql'],
    `MYSQLD="$SCRATCH/mysql-server-${MYSQL}/bin/mysqld" node scripts/test.mjs ${mysqlFolders.join(' ')} --grep /mysql/i`,
  ),
  chaos: { ...test([], 'node bench/chaos/run.mjs --short'), lane: 'waiting' },
  'lowest-drivers': {
    ...test([], 'node scripts/check-lowest-drivers.mjs pg mysql2'),
    lane: 'waiting',
    isMocha: true,
  },
  ...Object.fromEntries(OTHER_NODES.flatMap(onOtherNode)),

  format: check('npx prettier --check .'),
  imports: check('node scripts/check-imports.mjs'),
  api: check('node scripts/api-report.mjs'),
  docs: check('node scripts/check-docs.mjs'),
  lint: check('npx eslint --max-warnings 0 .'),
  types: check(
    'for project in examples/*/tsconfig.json; do node node_modules/typescript/bin/tsc -p "$project" --noEmit; done',
  ),
  workflow: check('"$SCRATCH"/actionlint-*/bin/actionlint .github/workflows/*.yml', ['get-actionlint']),
  copy: check(`
    mkdir "$SCRATCH/copy" "$SCRATCH/sqlite"
    git ls-files -z | xargs -0 cp --parents -t "$SCRATCH/copy"
    cp -a dist "$SCRATCH/copy"
    cp -a node_modules/. "$SCRATCH/copy/node_modules"
    rm -r "$SCRATCH/copy/node_modules/better-sqlite3"
    npm install --prefix "$SCRATCH/sqlite" --loglevel=error --ignore-scripts better-sqlite3@${OTHER_SQLITE}
    mv "$SCRATCH/sqlite/node_modules/better-sqlite3" "$SCRATCH/copy/node_modules/"`),
  package: ofTarball(`
    npx publint run --strict ${TARBALL}
    npx attw --profile node16 --format ascii --no-summary ${TARBALL}`),
  'new-app': ofTarball(`node .ci/new-app.mjs ${TARBALL}`),
  tutorial: ofTarball(`node .ci/tutorial.mjs ${TARBALL}`),
  'typed-client': ofTarball(`node .ci/typed-client.mjs ${TARBALL}`),
  installs: ofTarball(`node .ci/installs.mjs ${TARBALL}`),
  'jobs-package': ofTarball(`node .ci/jobs-package.mjs ${TARBALL}`),
  consumers: ofTarball(`node test/consumers/run.mjs ${TARBALL}`),
  site: check('npm run docs; node site/check.mjs', ['servers']),
};
