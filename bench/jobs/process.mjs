// One queue in a process of its own. It answers each message from bench/jobs.mjs with one of its own.
import { setTimeout as sleep } from 'node:timers/promises';
import { QUEUES } from './queues.mjs';

const [kind, servers] = process.argv.slice(2);
const queue = await QUEUES[kind](JSON.parse(servers));
const cpuSince = (before) => Object.values(process.cpuUsage(before)).reduce((sum, part) => sum + part);

const commands = {
  async fill(count) {
    await queue.fill(count);
    // A queue may still be passing the last jobs on to Redis.
    await sleep(100);
  },

  /** Runs `count` jobs. With `isWhole` that is all of them, and the time includes recording the last. */
  async run({ count, isWhole }) {
    const seen = new Set();
    let runs = 0;
    const [cpu, began] = [process.cpuUsage(), performance.now()];
    await new Promise((resolve, reject) => {
      queue.work(({ n }) => void (seen.add(n), ++runs === count && resolve())).catch(reject);
    });
    while (isWhole && !(await queue.isEmpty())) await sleep(5);
    if (seen.size !== runs) throw new Error(`${kind} ran ${runs - seen.size} jobs twice.`);
    return { seconds: (performance.now() - began) / 1000, cpu: cpuSince(cpu) };
  },

  /** The milliseconds from each commit to the start of its job. A job may start before `add` has resolved. */
  async latencies(count) {
    let onStart;
    await queue.work(() => onStart(performance.now()));
    await sleep(200);
    const latencies = [];
    for (let n = 0; n < count; n++) {
      const started = new Promise((resolve) => (onStart = resolve));
      await queue.add({ n });
      const committed = performance.now();
      latencies.push(Math.max((await started) - committed, 0));
      await sleep(10);
    }
    return latencies;
  },

  /** The microseconds of CPU that the worker uses with nothing to do. */
  async idle(seconds) {
    const cpu = process.cpuUsage();
    await sleep(seconds * 1000);
    return cpuSince(cpu);
  },
};

process.on('disconnect', () => process.exit());
process.on('message', async ([command, argument]) =>
  process.send({ result: await commands[command](argument) }),
);
process.send({});
