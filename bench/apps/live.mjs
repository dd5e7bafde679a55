// The app that live.mjs reads from. It ends when its parent does.
import Ravel from '../../dist/index.mjs';
import { field, Model, ModelResource } from '../../dist/lib/models/index.js';
import { SQLiteProvider } from '../../dist/providers/sqlite.js';

class Players extends Model('players', { name: field.string(), level: field.int({ default: 1 }) }) {}

class PlayersResource extends ModelResource(Players, { live: true }) {
  constructor() {
    super('/players');
  }
}

const app = new Ravel().module(Players).resource(PlayersResource);
new SQLiteProvider(app);
await app.set('log level', 'error').set('host', '127.0.0.1').set('port', 0).start();
await app.resolve(Players).create({ name: 'ann' });

process.on('disconnect', () => app.close());
process.on('message', () => {
  globalThis.gc();
  process.send(process.memoryUsage());
});
process.send(app.server.address().port);
