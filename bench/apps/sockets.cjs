// The servers of bench/sockets.mjs. The argument names one: io or ws, then -ravel, then -signed-in.
const http = require('node:http');
const { setTimeout: sleep } = require('node:timers/promises');

const kind = process.argv[2];
const isPlain = kind.startsWith('ws');
let open = 0;
let cookiesOf;

function echo(socket) {
  open++;
  socket.on('message', (data) => socket.send(data));
}

function bare() {
  const server = http.createServer();
  if (isPlain) new (require('ws').WebSocketServer)({ server }).on('connection', echo);
  else {
    new (require('socket.io').Server)(server).of('/chat').on('connection', (socket) => {
      open++;
      socket.on('say', (data, acknowledge) => acknowledge({ data }));
    });
  }
  return new Promise((resolve) => server.listen(0, '127.0.0.1', () => resolve(server)));
}

async function ravel() {
  const { Ravel, Module, Routes, authconfig, authenticated, decorate } = require('../..');
  const { Channel, message, websocket } = require('../../dist/lib/sockets');
  const guards = kind.endsWith('signed-in') ? [authenticated] : [];

  class Chat extends Channel {
    connect() {
      open++;
    }
    say(ctx) {
      return ctx.data;
    }
    constructor() {
      super('/chat');
    }
  }
  class Root extends Routes {
    constructor() {
      super('/');
    }
    echo(socket) {
      echo(socket);
    }
  }
  class Accounts extends Module {
    serializeUser(user) {
      return user.id;
    }
    deserializeUser(id) {
      return { id };
    }
  }

  const app = new Ravel().set('port', 0).set('host', '127.0.0.1').set('log level', 'error');
  app.set('keygrip keys', ['bench']).module(decorate(Accounts, [authconfig]));
  if (isPlain) app.routes(decorate(Root, [], { echo: [websocket('echo'), ...guards] }));
  else app.routes(decorate(Chat, guards, { say: [message('say')] }));
  // This is how testApp signs a user in. It saves 10,000 requests.
  const { auth } = require('../../dist/lib/app/built-ins').internalsOf(app, 'The benchmark');
  cookiesOf = async (id) =>
    (await auth.sessionCookiesFor({ id })).map((line) => line.split(';', 1)[0]).join('; ');
  return (await app.start()).server;
}

async function memory() {
  // Freed pages go back to the system a while after a collection.
  for (let round = 0; round < 4; round++) await sleep(250, globalThis.gc());
  return { ...process.memoryUsage(), open };
}

process.on('disconnect', () => process.exit());
process.on('message', async (question) => {
  if (question.sessions)
    return process.send(
      await Promise.all(Array.from({ length: question.sessions }, (_, id) => cookiesOf(id))),
    );
  const { user, system } = process.cpuUsage();
  process.send(question === 'cpu' ? user + system : await memory());
});
(kind.includes('ravel') ? ravel() : bare()).then((server) => process.send({ port: server.address().port }));
