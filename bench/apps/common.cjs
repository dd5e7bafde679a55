// What every app under test shares: its settings, its answers, and a line to the process that measures it.
const { createRequire } = require('node:module');

const settings = JSON.parse(process.argv[2]);

exports.settings = settings;
/** Loads Ravel by its public names, and gives every app the same copy of each driver. */
exports.fromProject = createRequire(require.resolve('../../package.json'));
exports.collections = Array.from({ length: settings.collections ?? 100 }, (_, index) => `/c${index}`);
exports.itemOf = (id) => ({ id, name: 'Earl Grey', price: 450, tags: ['tea', 'black'] });
exports.created = ({ name, price }) => ({ id: 7, name, price });
exports.userOf = (id) => ({ id, name: 'ann' });
exports.KEY = 'a key for the benchmark alone, 32+ characters';
exports.INSERT = 'insert into items (name, price) values ($1, $2) returning id';
exports.SLEEP = 'select pg_sleep($1)';
exports.itemSchema = () => {
  const { z } = require('zod');
  return z.object({ name: z.string().min(1).max(80), price: z.number().int().positive() });
};

/** Applies NestJS's decorators to a method and its parameters, as the compiler would. */
exports.decorateMethod = ({ prototype }, name, decorator, ...parameters) => {
  parameters.forEach((parameter, index) => parameter(prototype, name, index));
  decorator(prototype, name, Object.getOwnPropertyDescriptor(prototype, name));
};

let inspector;

/** Starts the profiler, or stops it and gives the profile. A session in this process answers at once. */
function toggleProfiler() {
  let profile;
  if (inspector) inspector.post('Profiler.stop', (_error, result) => (profile = result.profile));
  else {
    (inspector = new (require('node:inspector').Session)()).connect();
    for (const method of ['Profiler.enable', 'Profiler.start']) inspector.post(method);
  }
  return profile;
}

process.on('message', (question) => {
  if (question === 'heap') globalThis.gc();
  const profile = question === 'profile' ? toggleProfiler() : undefined;
  const { user, system } = process.cpuUsage();
  process.send({ cpu: user + system, ...process.memoryUsage(), profile });
});
process.on('disconnect', () => process.exit());
