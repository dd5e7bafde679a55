import assert from 'node:assert/strict';
import { koaconfig } from 'ravel';
import { belongsTo, field, hasMany, manyToMany, Model, ModelResource } from 'ravel/models';
import { createApp } from '../support/app';
import { failureOf } from '../support/wait';
import { league, Players, resource, start, Tags } from './support';

const name = field.string();

describe('mistakes in declaring models', () => {
  const MISTAKES = [
    [() => field.string({ uniqe: true }), /no option 'uniqe'/],
    [() => field.string(80), /as an object/],
    [() => field.string({ optional: 'yes' }), /true or false/],
    [() => field.string({ max: 0 }), /a length/],
    [() => field.int({ min: '1' }), /a number/],
    [() => field.int({ min: 2, max: 1 }), /above its 'max'/],
    [() => field.int({ default: 'one' }), /default that must be a whole number/],
    [() => field.date({ min: 5 }), /a Date/],
    [() => field.date({ min: new Date(5), default: new Date(1) }), /at least 1970/],
    [() => field.text({ unique: true }), /'max' of 600/],
    [() => field.json({ index: true }), /no option 'index'/],
    [() => field.enum([]), /list of texts/],
    [() => field.array('string'), /field of its items/],
    [() => belongsTo(Players, 'playerId'), /names of tables/],
    [() => manyToMany('tags'), /through: 'taggings'/],
    [() => Model('a.b', { name }), /name of its table/],
    [() => Model('a'), /needs an object/],
    [() => Model('a', { name: field.string }), /'name' to be a field/],
    [() => Model('a', { 'a?': name }), /can't use the name/],
    [() => Model('a', { ID: name }), /have already/],
    [() => Model('a', { name }, { computed: { name: () => 1 } }), /have already/],
    [() => Model('a', { name }, { relations: { team: 'teams' } }), /to be a relation/],
    [() => Model('a', { name }, { timestamp: true }), /no option 'timestamp'/],
    [() => Model('a', { name }, { timestamps: 1 }), /true or false/],
    [() => Model('a', { name }, { provider: {} }), /provider's name/],
    [() => ModelResource(undefined), /circular import/],
    [() => ModelResource(Players, { only: ['list'] }), /a list out of getAll/],
    [() => ModelResource(Players, { include: 'team' }), /list of relations/],
    [() => ModelResource(Players, { live: 'yes' }), /true or false/],
    [() => ModelResource(Players, { owner: 'teamid' }), /Try 'teamId'/],
    [() => ModelResource(Players, { owner: 'joined' }), /int or text/],
    [() => ModelResource(Players, { owner: null }), /'owner' that takes/],
    [() => ModelResource(Players, { owner: 'id', only: ['post'] }), /can't post/],
  ];
  for (const [declare, message] of MISTAKES) {
    it(`says ${message}`, () => assert.throws(declare, { reason: 'RAVEL_MODEL_INVALID', message }));
  }

  it('fails init() for what only the whole app shows', async () => {
    const failure = async (parts) => (await failureOf(() => start('sqlite', parts))).message;
    const model = (options) => class Odd extends Model('odd', { name }, options) {};
    assert.match(
      await failure({ modules: { odd: model({ provider: 'dv' }) } }),
      /Odd needs .* named 'dv'.*Did you mean 'db'/,
    );
    assert.match(
      await failure({
        modules: { ...league, odd: model({ relations: { all: hasMany('players', 'teamid') } }) },
      }),
      /Did you mean 'teamId'/,
    );
    assert.match(await failure({ modules: { a: model(), b: model() } }), /has a model already/);
    assert.match(
      await failure({ routes: [resource('/', Players, { include: ['teams'] })] }),
      /not a relation of players, though 'team' is/,
    );
    assert.match(
      await failure({ modules: {}, routes: [resource('/', Tags)] }),
      /Tags, which is not registered/,
    );
    assert.equal(
      (await failureOf(() => createApp({ modules: { tags: Tags } }).init())).reason,
      'RAVEL_PROVIDER_UNKNOWN',
    );
  });

  it('explains a use without an app, or too early', async () => {
    assert.equal((await failureOf(() => new Tags().count())).reason, 'RAVEL_NO_APP');
    assert.equal((await failureOf(() => new (resource('/', Tags))().getAll({}))).reason, 'RAVEL_NO_APP');
    assert.throws(() => new Tags().watch({}), { reason: 'RAVEL_BAD_ARGUMENT' });
    class Early extends Tags {
      @koaconfig
      early() {
        return this.count();
      }
    }
    assert.match(
      (await failureOf(() => start('sqlite', { modules: { tags: Early } }))).message,
      /before init\(\) had wired it/,
    );
  });

  it('starts with a model overridden that others refer to', async () => {
    const { players } = await start('sqlite', { setup: (app) => app.override('teams', {}) });
    assert.equal((await players.create({ name: 'ann' })).id, 1);
  });
});
