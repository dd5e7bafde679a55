import assert from 'node:assert/strict';
import fc from 'fast-check';
import { needsDatabase } from '../../support/databases';
import { fail, numbers, relayTo } from './fixtures';

const SAVEPOINT = { propagation: 'savepoint' };
const ignore = () => {};

/** A step inserts a number, in one of several styles, or it is a savepoint around more steps. */
const { steps: programs } = fc.letrec((tie) => ({
  steps: fc.array(fc.oneof({ maxDepth: 3 }, tie('insert'), tie('savepoint')), { maxLength: 3 }),
  insert: fc.record({ style: fc.constantFrom('parameters', 'text', 'comment first') }),
  savepoint: fc.record({ steps: tie('steps'), end: fc.constantFrom('keep', 'throw', 'bad statement') }),
}));

for (const kind of ['postgres', 'mysql']) {
  describe(`Savepoints that are sent late or never, on ${kind}`, () => {
    needsDatabase(kind);
    const insert = `insert into numbers values (${kind === 'postgres' ? '$1' : '?'})`;

    it('keep and undo exactly their own work', async () => {
      const site = await numbers(kind);
      const { db } = site;
      let last = 0;
      async function run(steps) {
        const kept = [];
        for (const step of steps) {
          if (step.steps) {
            kept.push(...(await db.scoped(SAVEPOINT, () => runToEnd(step)).catch(() => [])));
            continue;
          }
          const n = ++last;
          const comment = step.style === 'comment first' ? '/* a note */ ' : '';
          await (step.style === 'text' ? site.add(n) : db.current().query(comment + insert, [n]));
          kept.push(n);
        }
        return kept;
      }
      async function runToEnd({ steps, end }) {
        const kept = await run(steps);
        if (end === 'throw') fail();
        if (end === 'bad statement') await db.current().query(insert, [null]);
        return kept;
      }
      const expected = [];
      const property = fc.asyncProperty(programs, async (steps) => {
        expected.push(...(await db.scoped(() => run(steps))));
        assert.deepEqual(await site.stored(), expected);
      });
      await fc.assert(property, { seed: 27, numRuns: 60 });
    });

    it('take no round trip when no statement has come before', async () => {
      const site = await numbers(kind, { through: relayTo });
      await site.db.scoped(() => site.add(1));
      site.relay.sent.length = 0;
      await site.db.scoped(async () => {
        await site.db.scoped(SAVEPOINT, ignore);
        await site.db.scoped(SAVEPOINT, () => site.db.current().query(insert, [2]));
      });
      const alone = site.relay.sent.filter((packet) => /SAVEPOINT/.test(packet) && !/insert/.test(packet));
      assert.deepEqual([alone, await site.stored()], [[], [1, 2]]);
    });
  });
}

describe('A savepoint on PostgreSQL whose failed statement is caught inside it', () => {
  needsDatabase('postgres');

  it('is undone, and the transaction goes on', async () => {
    const site = await numbers('postgres');
    await site.db.scoped(async () => {
      const work = () => site.add(1).then(() => site.add(1).catch(ignore));
      await assert.rejects(site.db.scoped(SAVEPOINT, work), { code: '25P02' });
      await site.add(2);
    });
    assert.deepEqual(await site.stored(), [2]);
  });
});

describe('A first savepoint on MySQL', () => {
  needsDatabase('mysql');

  it('dooms its transaction if it fails after DDL has committed its work', async () => {
    const site = await numbers('mysql');
    const work = async () => {
      await site.add(1);
      await site.db.current().query('create table others (n integer)');
      fail();
    };
    const outer = () => site.db.scoped(SAVEPOINT, work).catch(ignore);
    await assert.rejects(site.db.scoped(outer), { reason: 'RAVEL_ROLLBACK_ONLY' });
  });

  it('can be undone after a savepoint inside it, whose statement might have committed', async () => {
    const site = await numbers('mysql');
    const { db } = site;
    const inner = () =>
      db
        .current()
        .query('do 1')
        .then(() => fail());
    const outer = async () => {
      await site.add(1);
      await db.scoped(SAVEPOINT, inner).catch(ignore);
      fail();
    };
    await db.scoped(() => db.scoped(SAVEPOINT, outer).catch(() => site.add(2)));
    assert.deepEqual(await site.stored(), [2]);
  });

  it("keeps what was written before it through the driver's inner connection", async () => {
    const site = await numbers('mysql');
    const { db } = site;
    await db.scoped(async () => {
      await db.current().connection.promise().query('insert into numbers values (1)');
      await db.scoped(SAVEPOINT, () => site.add(2).then(() => fail())).catch(ignore);
    });
    assert.deepEqual(await site.stored(), [1]);
  });

  it('leaves its transaction read-only when it is undone', async () => {
    const site = await numbers('mysql');
    const work = async () => {
      await site.db.scoped(SAVEPOINT, () => site.seen().then(() => fail())).catch(ignore);
      await site.add(1);
    };
    await assert.rejects(site.db.scoped({ readOnly: true }, work), { errno: 1792 });
  });
});
