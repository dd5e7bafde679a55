import { randomBytes } from 'node:crypto';
import type { Session } from '../../decorators/session';
import type { SessionData } from './entries';
import type { MaxAge } from './options';

/** Hears koa-session save or destroy the session of one holder. */
export interface Keeper {
  write(holder: Holder, id: string, data: SessionData): Promise<void>;
  remove(holder: Holder): Promise<void>;
}

/** Stands in for `ctx` before koa-session, which would otherwise work on every request. */
export interface Holder {
  get session(): Session & { _requireSave: boolean };
  set session(data: SessionData);
  readonly sessionOptions: { maxAge: MaxAge | undefined };
  keeper: Keeper;
  /** The id that the session already has in the store. It is used once, so regenerating makes another. */
  storedId: string | undefined;
}

export const newSessionId = (): string => randomBytes(24).toString('base64url');

function nextId(holder: Holder): string {
  const id = holder.storedId ?? newSessionId();
  holder.storedId = undefined;
  return id;
}

/** Sets koa-session up for one app. The result makes a holder whose session is new and empty. */
export function holderMaker(key: string, maxAge: MaxAge): (keeper: Keeper) => Holder {
  const { createSession } = require('koa-session') as {
    createSession: (options: object, app: object) => void;
  };
  type Call = { ctx: Holder };
  const store = {
    // The entry is read before the handler, and handed to the holder only if the app asks for it.
    get: () => undefined,
    set(id: string, { _expire, _maxAge, _session, ...data }: SessionData, _ttl: unknown, { ctx }: Call) {
      // koa-session forgets this lifetime as it saves.
      if (_session) ctx.sessionOptions.maxAge = 'session';
      return ctx.keeper.write(ctx, id, data);
    },
    destroy: (_id: string, { ctx }: Call) => ctx.keeper.remove(ctx),
  };
  // The keeper sets the cookie, since only it knows whether the store took the write.
  const context = { cookies: { set: (): void => {} } };
  createSession({ key, maxAge, store, genid: nextId, autoCommit: false }, { context, use: () => {} });
  return (keeper) => Object.assign(Object.create(context) as Holder, { keeper, storedId: undefined });
}
