import { randomBytes } from 'node:crypto';
import Ravel, { authenticated, type DatabaseProvider } from 'ravel';
import { SQLiteProvider } from 'ravel/providers/sqlite';
import { z } from 'zod';
import { formatError } from './errors';

/** An app runs once, so each test makes its own. */
export function createApp(Provider: new (app: Ravel, name: string) => DatabaseProvider = SQLiteProvider) {
  const app = new Ravel({ root: __dirname })
    .registerParameter('jwt secret', {
      description: 'signs tokens; without one, they last until the app stops',
      schema: z.string().min(32),
      default: randomBytes(32).toString('hex'),
    })
    .modules('./models')
    .modules('./modules')
    .routes('./routes', { prefix: '/api' })
    .decorateRoutes(authenticated)
    .formatError(formatError);
  new Provider(app, 'db');
  return app;
}

export default createApp();
