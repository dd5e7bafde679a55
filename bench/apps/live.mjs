// The server of bench/live.mjs. Its arguments are `anonymous` or `signed-in`, and the parameters as JSON.
import Ravel, { authconfig, authenticated, decorate, mapping, Module, Routes } from '../../dist/index.mjs';
import { field, Model, ModelResource } from '../../dist/lib/models/index.js';
import { PostgresProvider } from '../../dist/providers/postgres.js';

const [kind, params] = process.argv.slice(2);
let lookups = 0;

class Users extends Model('users', { name: field.string() }) {}
class Players extends Model('players', { name: field.string(), level: field.int({ default: 1 }) }) {}

class Accounts extends Module {
  serializeUser(user) {
    return user.id;
  }
  deserializeUser(id) {
    lookups++;
    return app.resolve(Users).get(id);
  }
}

class SignUp extends Routes {
  constructor() {
    super('/');
  }
  async signUp(ctx) {
    await ctx.login(await app.resolve(Users).create({ name: 'reader' }));
  }
}

class PlayersResource extends ModelResource(Players, { live: true }) {
  constructor() {
    super('/players');
  }
}

const app = new Ravel()
  .module(Users)
  .module(Players)
  .module(decorate(Accounts, [authconfig]));
app.routes(decorate(SignUp, [], { signUp: [mapping('POST', 'sign-up')] }));
app.resource(decorate(PlayersResource, kind === 'signed-in' ? [authenticated] : []));
new PostgresProvider(app, 'db');
for (const [name, value] of Object.entries(JSON.parse(params))) app.set(name, value);
await app.set('log level', 'error').set('host', '127.0.0.1').set('port', 0).start();

process.on('disconnect', () => process.exit());
process.on('message', (question) => {
  if (question === 'memory') globalThis.gc();
  const { user, system } = process.cpuUsage();
  process.send({ cpu: user + system, lookups, heap: process.memoryUsage().heapUsed });
});
process.send({ port: app.server.address().port });
