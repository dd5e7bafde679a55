// One replica of the chaos run's bank. It has no unique constraint and no check for repeats of its own, so
// anything that Ravel runs twice shows as two rows.
const { randomUUID } = require('node:crypto');
const { createRequire } = require('node:module');
const { setTimeout: sleep } = require('node:timers/promises');

// bench/ is a package of its own, so the name 'ravel' is resolved from the repository's top folder.
const fromProject = createRequire(require.resolve('../../package.json'));
const Ravel = fromProject('ravel');
const { Jobs, job } = fromProject('ravel/jobs');
const { MySQLProvider } = fromProject('ravel/providers/mysql');
const { PostgresProvider } = fromProject('ravel/providers/postgres');

const { Module, Resource, decorate, idempotent, inject, invalidates, transaction } = Ravel;
const { database, parameters } = JSON.parse(process.argv[2]);

/** Time spent inside each transaction, so that faults often strike one that is half done. */
const WORK_MS = 5;

class Receipts extends Module {
  async send({ id }) {
    await this.db.current('db').query(`insert into receipts values (${Number(id)})`);
    await sleep(WORK_MS);
  }
}
decorate(Receipts, [], { send: [job({ attempts: 25, backoff: 50 }), transaction] });

class Transfers extends Resource {
  constructor(jobs) {
    super('/transfers');
    this.jobs = jobs;
  }

  async post({ request, transaction: { db } }) {
    const [id, from, to, amount] = ['id', 'from', 'to', 'amount'].map((name) => Number(request.body[name]));
    // Each run of this handler has its own token, so a response shows which run it came from.
    const token = randomUUID();
    await db.query(`insert into transfers values (${id}, '${token}')`);
    await this.jobs.add(Receipts, 'send', { id });
    await sleep(WORK_MS);
    const changes = [
      [from, -amount],
      [to, amount],
    ];
    for (const [account, change] of changes.sort(([a], [b]) => a - b))
      await db.query(`update accounts set balance = balance + (${change}) where id = ${account}`);
    return { id, token };
  }
}
decorate(Transfers, [inject(Jobs)], {
  post: [idempotent, transaction({ retries: 3 }), invalidates('balances')],
});

const app = new Ravel({ root: __dirname });
new (database === 'mysql' ? MySQLProvider : PostgresProvider)(app, 'db');
app.module(Receipts, 'receipts').resource(Transfers);
for (const [name, value] of Object.entries(parameters)) app.set(name, value);
app.start().then(() => console.log('listening'));
