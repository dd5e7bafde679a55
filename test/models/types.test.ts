import assert from 'node:assert/strict';
import { compile } from '../support/run';

const files = {
  'players.ts': `
    import { belongsTo, field, manyToMany, Model, type NewRow } from 'ravel/models';
    const shared = { secret: field.string({ hidden: true, optional: true }) };
    export default class Players extends Model('players', {
      ...shared,
      name: field.string({ max: 80, unique: true }),
      level: field.int({ default: 1 }),
      role: field.enum(['back', 'wing'], { default: 'back' }),
      joined: field.date({ default: () => new Date() }),
      badges: field.array(field.string(), { default: [] }),
      prefs: field.json<{ dark: boolean }>({ optional: true }),
      teamId: field.int({ optional: true, index: true }),
    }, {
      computed: { label: (row) => row.name + row.createdAt.getFullYear() },
      timestamps: true,
      relations: {
        team: belongsTo('teams', 'teamId'),
        tags: manyToMany('tags', { through: 'taggings', from: 'playerId', to: 'tagId' }),
      },
    }) {
      veterans() { return this.list({ where: { level: { gte: 9 } }, include: ['team'] }); }
      override async update(id: number, values: Partial<NewRow<Players>>) { return super.update(id, values); }
    }
    declare module 'ravel/models' { interface Tables { players: Players } }`,
  'teams.ts': `
    import { field, hasMany, Model, type NewRow } from 'ravel/models';
    export class Teams extends Model('teams', { name: field.string() }, { relations: { players: hasMany('players', 'teamId') } }) {
      override async create(values: NewRow<Teams>) { return super.create({ name: values.name.trim() }); }
    }
    declare module 'ravel/models' { interface Tables { teams: Teams } }`,
  'tickets.ts': `
    import { field, Model } from 'ravel/models';
    export class Tickets extends Model('tickets', {
      orgId: field.int(),
      code: field.string({ unique: 'global' }),
    }, { tenant: 'orgId', indexes: [{ fields: ['orgId', 'code'], unique: 'global' }] }) {}
    declare const tickets: Tickets;
    void tickets.create([{ code: 'a' }, { code: 'b', orgId: 1 }]).then((rows): number => rows[0]!.orgId);
    // @ts-expect-error
    void tickets.create({ orgId: 1 });
    // @ts-expect-error
    Model('notes', { orgId: field.int() }, { tenant: 'org' });`,
  'api.ts': `
    import { authenticated, mapping, type Context } from 'ravel';
    import { ModelResource } from 'ravel/models';
    import Players from './players.js';
    export default class Api extends ModelResource(Players, { live: true, include: ['team.players'], owner: 'teamId' }) {
      constructor() { super('/players'); }
      @authenticated
      override async getAll(ctx: Context) { await super.getAll(ctx); }
      @mapping('POST', ':id/promote')
      async promote(ctx: Context) {
        const { id, level } = await this.row(ctx);
        await this.model.veterans();
        return this.model.update(id, { level: level + 1 });
      }
    }
    // @ts-expect-error
    ModelResource(Players, { owner: 'userId' });
    // @ts-expect-error
    ModelResource(Players, { include: ['team.coach'] });`,
  'orders.ts': `
    import { attach, belongsTo, eachRow, field, increment, Model, ModelResource, updateWhere, type Row } from 'ravel/models';
    import type Players from './players.js';
    import type { Teams } from './teams.js';
    type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
    declare function same<A, B>(proof: Same<A, B>): void;
    export class Orders extends Model('orders', {
      total: field.decimal({ precision: 9, scale: 2 }), dueOn: field.dateOnly({ optional: true }), teamId: field.int(),
    }, { id: field.uuid(), softDelete: true, relations: { team: belongsTo('teams', 'teamId') } }) {
      biggest() { return this.list({ select: ['total'], include: { team: { withCount: ['players'] } } }); }
    }
    export class Staff extends Model('staff', { name: field.string() }, { id: field.int({ column: 'no' }) }) {}
    export class OrdersApi extends ModelResource(Orders, { scope: async () => ({ total: { gt: 0 } }) }) {}
    same<Row<Orders>, { id: string; total: string; dueOn: string | null; teamId: number; deletedAt: Date | null }>(true);

    export async function use(orders: Orders, teams: Teams, players: Players, staff: Staff) {
      await orders.restore((await orders.create({ total: 9.5, teamId: 1 }, { onConflict: ['id'] })).id);
      await staff.create({ id: 7, name: 'ann' });
      await players.create({ name: 'ann', tags: attach([1]) });
      await orders.update('an id', { total: increment() });
      await updateWhere(orders, { $not: { team: { players: { some: { level: 1 } } } } }, { total: increment('0.10') });
      const team = await teams.get(1, { withCount: ['players'], include: { players: { select: ['name'], limit: 2 } } });
      same<typeof team, { id: number; name: string; playersCount: number; players: { id: number; name: string }[] }>(true);
      const found = await orders.find({ dueOn: null }, { select: ['total'], lock: true });
      same<typeof found, { id: string; total: string } | undefined>(true);
      for await (const order of eachRow(orders, { include: ['team'] })) same<typeof order.team.name, string>(true);
      ${[
        'teams.restore(1)',
        'orders.update(1, { dueOn: increment(1) })',
        'players.create({ name: "a", tags: [1] })',
        'players.create({ name: "a", level: increment(1) })',
        "players.list({ where: { team: { nmae: 'a' } } })",
        "teams.list({ where: { players: { name: 'a' } } })",
        "teams.list({ withCount: ['plyers'] })",
        'teams.list({ include: { players: { limt: 1 } } })',
        "teams.list({ include: { players: { include: ['coach'] } } })",
        "teams.list({ include: { players: { where: { name: 'a', levle: 1 } } } })",
        "(await players.get(1, { select: ['name'] })).level",
        'updateWhere(players, { levle: 1 }, {})',
        "ModelResource(Orders, { lookup: 'slug' })",
      ]
        .map((mistake) => `// @ts-expect-error\n void ${mistake};`)
        .join('\n')}
    }`,
  'use.ts': `
    import { field, Model, type Row, type Where } from 'ravel/models';
    import type Players from './players.js';
    type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
    declare function same<A, B>(proof: Same<A, B>): void;
    export class Plain extends Model('plain', { on: field.bool(), data: field.json() }) {}
    same<Row<Plain>, { id: number; on: boolean; data: unknown }>(true);
    same<Row<Players>, {
      id: number; secret: string | null; name: string; level: number; role: 'back' | 'wing'; joined: Date; badges: string[];
      prefs: { dark: boolean } | null; teamId: number | null; createdAt: Date; updatedAt: Date; label: string;
    }>(true);

    export async function use(players: Players) {
      const one = await players.create({ name: 'ann' });
      const many = await players.create([{ name: 'ann', role: 'wing' }]);
      same<[typeof one, typeof many], [Row<Players>, Row<Players>[]]>(true);
      const { team, tags } = await players.get(1, { include: ['team.players', 'tags'] });
      same<NonNullable<typeof team>['players'], Row<Players>[]>(true);
      same<(typeof tags)[number]['id'], number>(true);
      const where: Where<Players> = { teamId: null, name: { contains: 'a' }, badges: { contains: 'b' }, role: { in: ['wing'] } };
      await players.list({ where, sort: '-level,name' });
      await players.list({ sort: ['-level', 'name'] });
      players.watch({ joined: { gt: new Date() } }, (type, row) => type.length + row.level);
      const rows = await players.query.selectFrom('players').innerJoin('teams', 'teams.id', 'teamId').select(['teams.name', 'level']).execute();
      same<typeof rows, { name: string; level: number }[]>(true);
      ${[
        'players.create({ level: 1 })',
        "players.create({ name: 'a', levle: 1 })",
        "players.create([{ name: 'a', levle: 1 }])",
        "players.create({ name: 'a', role: 'goal' })",
        'players.update(1, { name: null })',
        "players.find({ level: '3' })",
        "players.find({ level: { contains: '3' } })",
        "players.find({ label: 'a' })",
        "players.list({ sort: 'levle' })",
        "players.list({ include: ['coach'] })",
        "players.list({ include: ['team.players.team.players'] })",
        '(await players.get(1)).team',
        "(await players.list({ include: ['team'] }))[0]!.team.name",
        "field.int({ default: 'one' })",
        "field.enum(['a'], { default: 'b' })",
      ]
        .map((mistake) => `// @ts-expect-error\n void ${mistake};`)
        .join('\n')}
    }`,
};

describe('the types of models', function () {
  this.timeout(120_000);
  for (const [version, type] of [
    [6, 'commonjs'],
    [7, 'module'],
  ]) {
    it(`are inferred from the fields, and can be exported (TypeScript ${version}, ${type})`, async () => {
      const options = { declaration: true, noImplicitOverride: true };
      const { stdout, code } = await compile(
        { ...files, 'package.json': JSON.stringify({ type }) },
        { version, options },
      );
      assert.deepEqual([stdout, code], ['', 0]);
    });
  }
});
