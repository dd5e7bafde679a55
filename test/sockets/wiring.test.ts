import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
import {
  authenticated,
  before,
  cache,
  decorate,
  inject,
  mapping,
  Module,
  transaction,
  validate,
} from 'ravel';
import { Channel, message, Sockets, websocket } from 'ravel/sockets';
import { z } from 'zod';
import { createApp } from '../support/app';
import { freshDatabase } from '../support/databases';
import { folder, PROJECT } from '../support/folder';
import { runNode } from '../support/run';
import { accounts, routesOf } from '../support/sign-in';
import { failureOf } from '../support/wait';
import { channelOf, echo, join, serveSockets, socketsOf } from './support';

const nothing = () => {};

describe('the wiring of sockets', () => {
  const faults = {
    'two channels at one path': [() => [channelOf(), channelOf()], /\/chat is served twice/],
    'two handlers of one message': [
      () => [channelOf({ a: nothing, b: [message('a'), nothing] })],
      /'a' is handled twice/,
    ],
    'two sockets at one path': [() => [socketsOf({ feed: echo }), socketsOf({ feed: echo })], /\/feed/],
    'a parameter in a channel path': [() => [channelOf({}, [], '/rooms/:id')], /a room for each value/],
    'a channel with no path': [() => [class Bare extends Channel {}], /has no path/],
    'a guard on connect()': [
      () => [channelOf({ connect: [authenticated, nothing] })],
      /@authenticated on .*connect/,
    ],
    '@before on a channel': [() => [channelOf({}, [before(nothing)])], /@before .* no effect on a Channel/],
    '@cache on a message': [
      () => [channelOf({ say: [cache(), nothing] })],
      /@cache .* no effect on a socket message/,
    ],
    'a query schema on a message': [
      () => [channelOf({ say: [validate({ query: z.object({}) }), nothing] })],
      /query/,
    ],
    '@message on Routes': [() => [routesOf({ 'GET a': [message('a'), nothing] })], /@message on/],
    '@websocket on a Channel': [() => [channelOf({ say: [websocket('a'), nothing] })], /@websocket on/],
    '@websocket with @mapping': [() => [socketsOf({ feed: [mapping('GET', 'a'), echo] })], /Use two methods/],
    '@transaction on a @websocket': [
      () => [socketsOf({ feed: [transaction, echo] })],
      /no effect on a WebSocket/,
    ],
  };
  for (const [title, [classes, text]] of Object.entries(faults)) {
    it(`refuses ${title}`, async () => {
      const { register } = await freshDatabase('sqlite');
      const app = createApp({
        routes: classes(),
        modules: { accounts: accounts().Accounts },
        setup: register,
      });
      await assert.rejects(app.init(), text);
    });
  }

  it('refuses a name that no client could emit', () => {
    for (const name of ['', undefined, 7, 'disconnect']) assert.throws(() => message(name), /@message/);
  });

  it('names the nearest channel when sockets.of() is misspelt', async () => {
    const News = decorate(class News extends Module {}, [inject(Sockets)]);
    const { app } = await serveSockets(channelOf(), { modules: { news: News } });
    const error = await failureOf(() => app.resolve(Sockets).of('/caht'));
    assert.match(error.message, /'\/caht', which is no channel.*\/chat/);
  });

  it('lets two apps share a class and nothing else', async () => {
    const Chat = channelOf({
      say() {
        this.emit('said');
      },
    });
    const [ann, bob] = [await join(await serveSockets(Chat)), await join(await serveSockets(Chat))];
    await ann.ask('say');
    await bob.ask('unknown');
    assert.deepEqual([ann.heard, bob.heard], [[['said']], []]);
  });

  it('loads only the libraries that an app uses, and names one that is missing', async () => {
    // A copy of the build, whose node_modules has everything but the two libraries.
    const root = folder({
      'main.js': `const { Ravel, Routes, decorate } = require('ravel');
        const { Channel, websocket } = require('ravel/sockets');
        class Chat extends Channel { constructor() { super('/chat'); } }
        class Feed extends Routes { constructor() { super('/'); } feed() {} }
        decorate(Feed, [], { feed: [websocket('feed')] });
        (async () => {
          for (const Class of [Chat, Feed])
            await new Ravel().set('log level', 'none').routes(Class).init().catch((error) => console.log(error.message));
        })();`,
    });
    for (const name of ['dist', 'package.json'])
      fs.cpSync(path.join(PROJECT, name), path.join(root, name), { recursive: true });
    fs.mkdirSync(path.join(root, 'node_modules'));
    for (const name of fs.readdirSync(path.join(PROJECT, 'node_modules'))) {
      if (name !== 'ws' && name !== 'socket.io')
        fs.symlinkSync(
          path.join(PROJECT, 'node_modules', name),
          path.join(root, 'node_modules', name),
          'junction',
        );
    }
    const { stdout, stderr } = await runNode(['main.js'], { cwd: root });
    assert.deepEqual(
      stdout.match(/npm install \S+/g),
      ['npm install socket.io', 'npm install ws'],
      stdout + stderr,
    );
  });
});
