import { once } from 'node:events';
import http from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { randomFor } from './random.mjs';

const CLIENTS = 16;
/** A client hangs up after this many milliseconds, which is shorter than a replica's pause. */
const TIMEOUT = 1200;
const GIVE_UP_AFTER = 120_000;

/** Clients that send each transfer, with one key, to either replica until it is acknowledged. */
export class Clients {
  #settings;
  #agent = new http.Agent({ keepAlive: true });
  #isStopped = false;
  /** How many transfers may be begun. The run raises it between faults, so that each fault meets traffic. */
  allowance = 0;
  begun = 0;
  /** The tokens in the successful responses to each transfer, by its id. */
  tokens = new Map();
  /** How the attempts ended, by status or kind of failure. */
  outcomes = {};

  constructor(settings) {
    this.#settings = settings;
  }

  /** Resolves once every transfer is acknowledged. It rejects on an answer that no retry could change. */
  async run() {
    const { transfers } = this.#settings;
    const client = async () => {
      while (this.begun < transfers.length && !this.#isStopped) {
        if (this.begun < this.allowance) await this.#transfer(transfers[this.begun++]);
        else await sleep(5);
      }
    };
    await Promise.all(Array.from({ length: CLIENTS }, client));
  }

  stop() {
    this.#isStopped = true;
    this.#agent.destroy();
  }

  async #transfer(transfer) {
    const random = randomFor(this.#settings.seed, `transfer ${transfer.id}`);
    const send = () => this.#untilAcknowledged(transfer, random);
    // One transfer in twenty is sent twice at once, as a double click would.
    const isDoubleClick = this.#settings.sendsKeys && random.between(1, 20) === 1;
    this.tokens.set(transfer.id, await Promise.all(isDoubleClick ? [send(), send()] : [send()]));
  }

  async #untilAcknowledged(transfer, random) {
    for (const end = Date.now() + GIVE_UP_AFTER; Date.now() < end && !this.#isStopped;) {
      const { port } = random.pick(this.#settings.replicas);
      const { status, text, isReplay } = await this.#post(port, transfer).catch(({ name }) => ({
        status: name === 'AbortError' ? 'timed out' : 'no answer',
      }));
      const outcome = isReplay ? 'replayed' : status;
      this.outcomes[outcome] = (this.outcomes[outcome] ?? 0) + 1;
      if (status === 201) return JSON.parse(text).token;
      if (status < 500 && status !== 409) throw new Error(`Transfer ${transfer.id} got ${status}: ${text}`);
      await sleep(random.between(10, 100));
    }
    throw new Error(`Transfer ${transfer.id} was not acknowledged within ${GIVE_UP_AFTER / 1000} s.`);
  }

  async #post(port, transfer) {
    const headers = { host: 'bank.test', 'content-type': 'application/json' };
    if (this.#settings.sendsKeys) headers['idempotency-key'] = `transfer-${transfer.id}`;
    const options = { method: 'POST', headers, agent: this.#agent, signal: AbortSignal.timeout(TIMEOUT) };
    const request = http.request(`http://127.0.0.1:${port}/transfers`, options).on('error', () => {});
    const [response] = await once(request.end(JSON.stringify(transfer)), 'response');
    const text = Buffer.concat(await response.toArray()).toString();
    return { status: response.statusCode, text, isReplay: 'idempotent-replayed' in response.headers };
  }
}
