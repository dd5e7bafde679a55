import { arityError, type CommandDefinition, type Reply } from './arguments';
import { replyError } from './reply-error';
import type { Subscriber } from './channels';
import { TIMEOUT_POSITIONS } from './lists';
import type { Server } from './server';

type Answer = (reply: Reply) => void;

const MAX_TIMER_DELAY = 2 ** 31 - 1;

/** One client's side of the in-process store: its subscriptions, its MULTI, and the command it is blocked on. */
export class Session implements Subscriber {
  readonly channels = new Set<string>();
  readonly patterns = new Set<string>();
  readonly hear: Subscriber['hear'];
  readonly #server: Server;
  #multi: { commands: [CommandDefinition, string[]][]; hasFailed: boolean } | undefined;
  /** Set while the client is blocked. It has the function that ends the wait, and the commands queued behind it. */
  #blocked: { end: Answer; backlog: [string, string[], Answer][] } | undefined;

  constructor(server: Server, hear: Subscriber['hear']) {
    this.#server = server;
    this.hear = hear;
  }

  /** Runs a command, and answers at once or when the client is unblocked. It throws for an unknown command. */
  send(name: string, args: string[], answer: Answer): void {
    if (this.#blocked) {
      this.#blocked.backlog.push([name, args, answer]);
      return;
    }
    if (name === 'multi' || name === 'exec' || name === 'discard') answer(this.#transact(name));
    else if (/^p?(?:un)?subscribe$/.test(name)) {
      const lacksChannel = args.length === 0 && !name.includes('unsubscribe');
      answer(lacksChannel ? arityError(name) : this.#server.channels.change(this, name, args));
    } else this.#run(name, args, answer);
    this.#server.wake();
  }

  /** Drops the client's subscriptions, and fails its waiting commands. */
  end(error: Error): void {
    for (const name of ['unsubscribe', 'punsubscribe']) this.#server.channels.change(this, name, []);
    const backlog = this.#blocked?.backlog.splice(0) ?? [];
    this.#blocked?.end(error);
    for (const [, , answer] of backlog) answer(error);
  }

  #run(name: string, args: string[], answer: Answer): void {
    let command;
    try {
      command = this.#server.lookUp(name, args);
    } catch (error) {
      if (this.#multi) this.#multi.hasFailed = true;
      throw error;
    }
    if (this.#multi) {
      this.#multi.commands.push([command, args]);
      return answer('QUEUED');
    }
    const timeoutPosition = TIMEOUT_POSITIONS.get(name);
    if (timeoutPosition === undefined) return answer(this.#server.run(command, args));
    const seconds = Number(args.at(timeoutPosition) || NaN);
    if (seconds < 0) throw replyError('ERR timeout is negative');
    if (!Number.isFinite(seconds)) throw replyError('ERR timeout is not a float or out of range');
    this.#block(() => this.#server.run(command, args), seconds, answer);
  }

  #block(attempt: () => Reply, seconds: number, answer: Answer): void {
    const backlog: [string, string[], Answer][] = [];
    const end: Answer = (reply) => {
      clearTimeout(timer);
      this.#server.waiting.delete(retry);
      this.#blocked = undefined;
      answer(reply);
      for (const [name, args, later] of backlog) {
        try {
          this.send(name, args, later);
        } catch (error) {
          later(error as Error);
        }
      }
    };
    const retry = (): boolean => {
      const reply = attempt();
      if (reply !== null) end(reply);
      return reply !== null;
    };
    const timer = seconds > 0 ? setTimeout(end, Math.min(seconds * 1000, MAX_TIMER_DELAY), null) : undefined;
    this.#blocked = { end, backlog };
    this.#server.waiting.add(retry);
  }

  #transact(name: 'multi' | 'exec' | 'discard'): Reply {
    const multi = this.#multi;
    if (name === 'multi') {
      this.#multi ??= { commands: [], hasFailed: false };
      return multi ? replyError('ERR MULTI calls can not be nested') : 'OK';
    }
    this.#multi = undefined;
    if (!multi) return replyError(`ERR ${name.toUpperCase()} without MULTI`);
    if (name === 'discard') return 'OK';
    if (multi.hasFailed) return replyError('EXECABORT Transaction discarded because of previous errors.');
    return multi.commands.map(([command, args]) => this.#server.run(command, args));
  }
}
