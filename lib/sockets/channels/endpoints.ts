import { usesOf } from '../../../decorators/metadata';
import { UsageError } from '../../../decorators/usage-error';
import { BASE_PATH, type Part } from '../../core/container';
import type { Faults } from '../../core/errors';
import { joinPaths } from '../../http/server';
import { composeSteps, type Endpoint, type Features, type Handler, type Transport } from '../../core/kernel';
import { MESSAGE } from '../annotations';
import type { ChannelInvocation } from './context';
import { sendableCopy } from './payload';

/** An endpoint, with its steps composed around its method. */
export interface Composed {
  readonly endpoint: Endpoint;
  readonly run: Handler<ChannelInvocation>;
}

/** What a Channel serves. */
export interface ChannelEndpoints {
  readonly part: Part;
  readonly path: string;
  readonly connection: Composed;
  readonly messages: ReadonlyMap<string, Composed>;
}

/** The decorators that need an HTTP request. On a Channel's class they could apply to nothing. */
const FOR_REQUESTS = ['mapping', 'before', 'body', 'cache', 'multipart', 'status'];
const HOOKS: readonly unknown[] = ['connect', 'disconnect'];

const CONNECTION: Transport = { kind: "channel's connection", traits: ['caller'] };
const MESSAGES: Transport = {
  kind: 'socket message',
  traits: ['caller', 'result'],
  checkResult(invocation) {
    invocation.body = sendableCopy(invocation.body);
  },
  checkpoint: (invocation) => () => {
    invocation.body = undefined;
    return true;
  },
};

/** The namespace of a constructed Channel. */
export function channelPathOf(part: Part): string {
  const base = part.instance?.[BASE_PATH];
  if (typeof base === 'string') return joinPaths(part.prefix, base);
  throw new UsageError(
    'RAVEL_NO_BASE_PATH',
    `${part.where()} has no path. Call super('/chat') in its constructor. If it is only a base class, move it out of the scanned folder.`,
  );
}

function checkClass(part: Part, path: string): void {
  if (/[:*,?#{}()\s]/.test(path)) {
    throw new UsageError(
      'RAVEL_BAD_PATH',
      `The path '${path}' of ${part.where()} can't be a channel's, which is plain text with no parameter. Use one channel, and a room for each value.`,
    );
  }
  const unserved = part.recorded.find(
    ({ on, annotation }) => on === 'class' && FOR_REQUESTS.includes(annotation.name),
  );
  if (unserved) {
    throw new UsageError(
      'RAVEL_DECORATOR_MISPLACED',
      `@${unserved.annotation.name} on ${part.where()} has no effect on a Channel. Remove it. To check a client, use a guard or the connect() method.`,
    );
  }
}

/** A method that returns nothing keeps the result that it, or a step, has set. With none set, null stays null. */
function setResult(ctx: ChannelInvocation, returned: unknown): void {
  ctx.body = returned ?? ctx.body ?? returned;
}

/** The last link of a chain: calls the method, if the class has it, and keeps what it returns. */
export function methodCall({ instance = {} }: Part, member: string | symbol): Handler<ChannelInvocation> {
  return (ctx) => {
    // Looked up on each call, so that a test can stub it.
    const returned = (instance[member] as ((ctx: ChannelInvocation) => unknown) | undefined)?.(ctx);
    if (typeof (returned as PromiseLike<unknown> | undefined)?.then === 'function')
      return Promise.resolve(returned).then((value) => setResult(ctx, value));
    setResult(ctx, returned);
  };
}

/** What to do for a connecting client once all the steps have let it through, and before `connect`. */
export const afterGuards = new WeakMap<ChannelInvocation, () => void | Promise<void>>();

function connectCall(part: Part): Handler<ChannelInvocation> {
  const connect = methodCall(part, 'connect');
  return (ctx) => {
    const pending = afterGuards.get(ctx)?.();
    return pending ? pending.then(() => connect(ctx)) : connect(ctx);
  };
}

function messageMembers(part: Part): Map<string, string | symbol> {
  const members = new Map<string, string | symbol>();
  for (const { member = '', value: name } of usesOf(MESSAGE, part.decorations)) {
    const other = members.get(name) ?? member;
    if (other !== member) {
      throw new UsageError(
        'RAVEL_DUPLICATE_ROUTE',
        `The message '${name}' is handled twice: by ${part.label(other)}, and by ${part.where(member)}. Rename or remove one.`,
      );
    }
    if (HOOKS.includes(member) || member === 'to' || member === 'emit') {
      throw new UsageError(
        'RAVEL_DECORATOR_MISPLACED',
        `@message on ${part.where(member)} stands on a method that a Channel has for another purpose. Rename the method.`,
      );
    }
    members.set(name, member);
  }
  return members;
}

/** Composes the chains of a constructed Channel. A faulty message is reported, and the rest are still checked. */
export async function composeChannel(
  features: Features,
  part: Part,
  faults: Faults,
): Promise<ChannelEndpoints> {
  const path = channelPathOf(part);
  checkClass(part, path);
  const compose = async (transport: Transport, name: string, member?: string | symbol): Promise<Composed> => {
    const decorations = [...part.on(undefined), ...(member === undefined ? [] : part.on(member))];
    const endpoint: Endpoint = { transport, name, part, member, decorations, steps: [] };
    const handler = member === undefined ? connectCall(part) : methodCall(part, member);
    return { endpoint, run: await composeSteps(features, endpoint, handler) };
  };
  const connection = await compose(CONNECTION, `CONNECT ${path}`);
  const messages = new Map<string, Composed>();
  for (const [name, member] of messageMembers(part)) {
    try {
      messages.set(name, await compose(MESSAGES, `MESSAGE ${path} ${name}`, member));
    } catch (error) {
      faults.add(error);
    }
  }
  return { part, path, connection, messages };
}
