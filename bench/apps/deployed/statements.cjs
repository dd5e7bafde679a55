// The hand-written statements of the deployed app on Fastify, for each database.
const { fromProject, settings } = require('../common.cjs');

const TICKET = 'id, "orgId", subject, status, priority';

function postgres() {
  const pool = new (fromProject('pg').Pool)({ connectionString: settings.url });

  /** Makes a function that runs a statement and gives its rows. pg prepares a statement that has a name. */
  const statement = (name, text) => {
    const config = settings.tuned ? { name, text } : { text };
    return async (values, client = pool) => (await client.query({ ...config, values })).rows;
  };

  async function inTransaction(work, begin = 'BEGIN') {
    const client = await pool.connect();
    try {
      await client.query(begin);
      const result = await work(client);
      await client.query('COMMIT');
      return result;
    } catch (error) {
      await client.query('ROLLBACK');
      throw error;
    } finally {
      client.release();
    }
  }

  return {
    statement,
    inTransaction,
    user: statement('user', 'select id, "orgId", name from users where token = $1'),
    get: statement('get', `select ${TICKET} from tickets where "orgId" = $1 and id = $2`),
    list: statement('list', `select ${TICKET} from tickets where "orgId" = $1 order by id limit $2`),
    create: statement(
      'create',
      `insert into tickets ("orgId", subject, status, priority) values ($1, $2, $3, $4) returning ${TICKET}`,
    ),
    update: statement(
      'update',
      `update tickets set subject = coalesce($3, subject), status = coalesce($4, status),
        priority = coalesce($5, priority) where "orgId" = $1 and id = $2 returning ${TICKET}`,
    ),
    remove: statement('remove', 'delete from tickets where "orgId" = $1 and id = $2 returning id'),
  };
}

function mysql() {
  const pool = fromProject('mysql2/promise').createPool(settings.url);
  const statement = (text) => async (values) => (await pool.query(text, values))[0];
  const columns = TICKET.replaceAll('"', '');
  const insert = statement('insert into tickets (orgId, subject, status, priority) values (?, ?, ?, ?)');
  return {
    user: statement('select id, orgId, name from users where token = ?'),
    get: statement(`select ${columns} from tickets where orgId = ? and id = ?`),
    list: statement(`select ${columns} from tickets where orgId = ? order by id limit ?`),
    async create(values) {
      const { insertId } = await insert(values);
      const [orgId, subject, status, priority] = values;
      return [{ id: insertId, orgId, subject, status, priority }];
    },
  };
}

module.exports = { postgres, mysql }[settings.dialect]();
