import { STATUS_CODES } from 'node:http';
import type { Socket } from 'socket.io';
import type { User } from '../../../decorators/authenticated';
import type { State } from '../../../decorators/context';
import { RavelError } from '../../core/errors';
import { answerTo } from '../../http/server';
import { BaseInvocation } from '../../core/kernel';
import type { Logger } from '../../core/logging';

/** The Invocation of a connection, a message or a disconnection. Apps know it as `ChannelContext`. */
export class ChannelInvocation extends BaseInvocation {
  constructor(
    readonly client: Socket,
    data: unknown,
    state: State,
    ip: string,
  ) {
    super(data, state, ip);
  }

  get user(): User | undefined {
    return this.state.user;
  }

  get(header: string): string {
    return String(this.client.handshake.headers[header.toLowerCase()] ?? '');
  }

  throw(status: number, detail?: string): never {
    // As in Koa, the text of a server's error is for the log alone.
    if (status >= 500) throw new RavelError(undefined, status, { cause: detail });
    throw new RavelError(detail, status);
  }
}

/** What a client is told of an error: the fields of an HTTP error's body. */
export interface Problem {
  status: number;
  title: string;
  detail: string;
  errors?: unknown;
}

/** What the client may be told of something thrown. With `log`, a fault of the server's is logged under `name`. */
export function problemOf(thrown: unknown, log?: Logger, name?: string): Problem {
  let answer: ReturnType<typeof answerTo> = { status: 500 };
  try {
    answer = answerTo(thrown);
    if (answer.status >= 500) log?.error('%s failed:', name, thrown);
  } catch {
    log?.error('%s failed, and what it threw cannot be read.', name);
  }
  const { status, detail, errors } = answer;
  const title = STATUS_CODES[status] ?? 'Error';
  return { status, title, detail: detail ?? title, ...(errors !== undefined && { errors }) };
}
