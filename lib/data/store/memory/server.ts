import { UsageError } from '../../../../decorators/usage-error';
import { arityError, type CommandDefinition, type Reply } from './arguments';
import { replyError } from './reply-error';
import { Channels } from './channels';
import { HASH_COMMANDS } from './hashes';
import { KEY_COMMANDS } from './keys';
import { Keyspace, sizeOf } from './keyspace';
import { LIST_COMMANDS } from './lists';
import { SET_COMMANDS } from './sets';
import { STRING_COMMANDS } from './strings';

/** What the clients of one in-process store share. */
export class Server {
  readonly channels = new Channels();
  /** The connected clients, so that closing the store can disconnect them. */
  readonly clients = new Set<{ disconnect(): void }>();
  /** Blocked commands, the longest waiting first. Each function retries its command, and returns whether it was answered. */
  readonly waiting = new Set<() => boolean>();
  readonly #space: Keyspace;
  readonly #commands = new Map(
    [
      KEY_COMMANDS,
      STRING_COMMANDS,
      HASH_COMMANDS,
      LIST_COMMANDS,
      SET_COMMANDS,
      this.channels.commands,
    ].flatMap((commands) => Object.entries(commands)),
  );

  isClosed = false;

  constructor(limit: number) {
    this.#space = new Keyspace(limit);
  }

  /** Finds a command, and checks that it has the right number of arguments. */
  lookUp(name: string, args: readonly string[]): CommandDefinition {
    const command = this.#commands.get(name);
    if (!command) {
      throw new UsageError(
        'RAVEL_NEEDS_REDIS',
        `The in-process store has no ${name.toUpperCase()}: it has strings, counters, expiry, hashes, lists, sets and pub/sub. Set 'redis host' to use a real Redis.`,
      );
    }
    if (args.length < command.arity[0] || args.length > command.arity[1]) throw arityError(name);
    return command;
  }

  /** Runs a command. An error is returned as the reply, and not thrown. */
  run({ grows, run }: CommandDefinition, args: readonly string[]): Reply {
    try {
      this.#space.now = Date.now();
      if (grows) this.#space.makeRoom(sizeOf(args));
      return run(this.#space, ...args);
    } catch (error) {
      return error instanceof RangeError
        ? replyError('ERR too many arguments for the in-process store')
        : (error as Error);
    }
  }

  /** Retries the blocked commands. A command that moves an item to a list may unblock another command. */
  wake(): void {
    while (this.waiting.size > 0) {
      const wasAnyAnswered = [...this.waiting].some((retry) => retry());
      if (!wasAnyAnswered) return;
    }
  }

  close(): void {
    this.isClosed = true;
    for (const client of this.clients) client.disconnect();
    this.#space.clear();
  }
}
