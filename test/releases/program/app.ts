// A program written against release 1.0.0. Never change it to suit a newer build: that it needs no change is the test.
import Ravel, {
  authconfig,
  authenticated,
  cache,
  inject,
  interval,
  invalidates,
  mapping,
  Module,
  on,
  rateLimit,
  Routes,
  transaction,
  type Context,
  type User,
} from 'ravel';
import { belongsTo, field, manyToMany, Model, ModelResource } from 'ravel/models';
import { hashPassword, LocalProvider, verifyPassword } from 'ravel/providers/local';
import { MySQLProvider } from 'ravel/providers/mysql';
import { PostgresProvider } from 'ravel/providers/postgres';
import { SQLiteProvider } from 'ravel/providers/sqlite';

declare module 'ravel' {
  interface User {
    id: number;
    name: string;
  }
}

class Users extends Model('users', {
  name: field.string({ unique: true }),
  hash: field.string({ hidden: true }),
}) {}

class Tags extends Model('tags', { name: field.string() }) {}

class Samples extends Model(
  'samples',
  {
    title: field.string({ max: 80, unique: true }),
    story: field.text({ optional: true }),
    email: field.email({ optional: true }),
    size: field.enum(['small', 'large'], { default: 'small' }),
    count: field.int({ default: 1, index: true }),
    wide: field.int({ optional: true, max: Number.MAX_SAFE_INTEGER }),
    ratio: field.float({ optional: true }),
    done: field.bool({ default: false }),
    at: field.date({ optional: true }),
    extra: field.json<unknown>({ optional: true }),
    words: field.array(field.string(), { default: [] }),
    days: field.array(field.date(), { optional: true }),
    userId: field.int({ optional: true }),
  },
  {
    timestamps: true,
    relations: {
      user: belongsTo('users', 'userId'),
      tags: manyToMany('tags', { through: 'taggings', from: 'sampleId', to: 'tagId' }),
    },
  },
) {}

class SamplesResource extends ModelResource(Samples, { include: ['user', 'tags'] }) {
  constructor() {
    super('/samples');
  }
}

@authconfig
class Accounts extends Module {
  @inject(Users) users!: Users;

  serializeUser(user: User) {
    return user.id;
  }
  deserializeUser(id: number) {
    return this.users.find({ id });
  }
  async verify(_provider: string, name: string, password: string) {
    const user = await this.users.find({ name });
    return (await verifyPassword(password, user?.hash)) && user;
  }
}

class Journal extends Module {
  heard: unknown[] = [];
  ticks = 0;
  sweeps = 0;

  @on('news', { broadcast: true })
  hear(news: unknown) {
    this.heard.push(news);
  }

  @interval(50)
  tick() {
    this.ticks++;
  }

  // The first run never ends while the process lives, so this replica keeps the lease.
  @interval(500, { exclusive: true })
  async sweep() {
    this.sweeps++;
    await new Promise(() => {});
  }
}

class Site extends Routes {
  @inject(Users) users!: Users;
  @inject(Journal) journal!: Journal;
  #renders = 0;

  constructor() {
    super('/');
  }

  @mapping('POST', 'users')
  @transaction
  async signUp(ctx: Context) {
    const { username, password } = ctx.request.body as { username: string; password: string };
    return this.users.create({ name: username, hash: await hashPassword(password) });
  }

  @mapping('GET', 'me')
  @authenticated
  me(ctx: Context) {
    return { name: ctx.state.user?.name };
  }

  @mapping('POST', 'basket')
  add(ctx: Context) {
    const basket = [...((ctx.session.basket as unknown[] | undefined) ?? []), ctx.request.body];
    ctx.session.basket = basket;
    return basket;
  }

  @mapping('GET', 'page')
  @cache({ tags: ['page'], shared: true })
  page() {
    return { pid: process.pid, render: ++this.#renders };
  }

  @mapping('DELETE', 'page')
  @invalidates('page')
  forget() {
    return {};
  }

  @mapping('GET', 'limited')
  @rateLimit({ limit: 4, per: 1_000_000 })
  limited() {
    return {};
  }

  @mapping('POST', 'news')
  tell(ctx: Context) {
    this.events.emit('news', ctx.request.body);
    return {};
  }

  @mapping('GET', 'journal')
  read() {
    const { heard, ticks, sweeps } = this.journal;
    return { heard, ticks, sweeps };
  }

  @mapping('GET', 'settings')
  settings() {
    return ['greeting', 'session key', 'keygrip keys', 'port'].map((name) => this.params.get(name));
  }
}

const PROVIDERS = { sqlite: SQLiteProvider, postgres: PostgresProvider, mysql: MySQLProvider };

const app = new Ravel().registerParameter('greeting', { default: 'none' });
new PROVIDERS[process.env.DATABASE as keyof typeof PROVIDERS](app, 'db');
new LocalProvider(app);
for (const Class of [Users, Tags, Samples, Accounts, Journal]) app.module(Class);
app.resource(SamplesResource).routes(Site);
export default app;
