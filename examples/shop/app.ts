import Ravel from 'ravel';
import { LocalProvider } from 'ravel/providers/local';
import { MySQLProvider } from 'ravel/providers/mysql';
import { PostgresProvider } from 'ravel/providers/postgres';
import { SQLiteProvider } from 'ravel/providers/sqlite';
import { z } from 'zod';

/** An app runs once, so each test makes its own. */
export function createShop(): Ravel {
  const app = new Ravel({ root: __dirname })
    .registerParameter('database', {
      description: 'a postgres:// or mysql:// URL, or a SQLite file',
      default: ':memory:',
    })
    .registerParameter('admin password', {
      description: 'lets the user "admin" sign in',
      schema: z.string().min(12).max(200),
    })
    .set('koa public directory', './public')
    .modules('./models')
    .modules('./modules')
    .resources('./resources')
    .routes('./routes');

  new LocalProvider(app);
  app.once('pre init', () => {
    const database = app.get<string>('database');
    if (/^postgres(ql)?:/.test(database)) new PostgresProvider(app, 'db');
    else if (/^mysql:/.test(database)) new MySQLProvider(app, 'db');
    else new SQLiteProvider(app, 'db');
    app.set('db options', database);
  });
  return app;
}

export default createShop();
