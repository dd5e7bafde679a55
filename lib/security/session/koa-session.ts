import { randomBytes } from 'node:crypto';
import type { Session } from '../../../decorators/session';
import type { SessionData } from './entries';
import type { MaxAge } from './options';

/** Does the storage work when koa-session saves or destroys a session. */
export interface SessionPersistence {
  write(koaContext: KoaSessionContext, id: string, data: SessionData): Promise<void>;
  remove(koaContext: KoaSessionContext): Promise<void>;
}

/**
 * The object that koa-session takes for `ctx`. Given the real `ctx`, koa-session would do work on every
 * request. This one is made only when the app uses `ctx.session`.
 */
export interface KoaSessionContext {
  get session(): Session & { _requireSave: boolean };
  set session(data: SessionData);
  readonly sessionOptions: { maxAge: MaxAge | undefined };
  persistence: SessionPersistence;
  /**
   * The id that the session already has in the store. It is handed out once, so `regenerate()` gets a new
   * id.
   */
  storedId: string | undefined;
}

export const newSessionId = (): string => randomBytes(24).toString('base64url');

function nextId(koaContext: KoaSessionContext): string {
  const id = koaContext.storedId ?? newSessionId();
  koaContext.storedId = undefined;
  return id;
}

/** Sets koa-session up for one app, and returns a function that makes a context with a new, empty session. */
export function koaContextFactory(
  key: string,
  maxAge: MaxAge,
): (persistence: SessionPersistence) => KoaSessionContext {
  const { createSession } = require('koa-session') as {
    createSession: (options: object, app: object) => void;
  };
  type Call = { ctx: KoaSessionContext };
  const store = {
    // Ravel reads the record before the handler runs and assigns its data, so koa-session never has to read.
    get: () => undefined,
    set(id: string, { _expire, _maxAge, _session, ...data }: SessionData, _ttl: unknown, { ctx }: Call) {
      // koa-session deletes a maxAge of 'session' from its options when it saves, so it is put back here.
      if (_session) ctx.sessionOptions.maxAge = 'session';
      return ctx.persistence.write(ctx, id, data);
    },
    destroy: (_id: string, { ctx }: Call) => ctx.persistence.remove(ctx),
  };
  // koa-session's cookie is discarded. SessionStore sets the real one, if the store accepted the write.
  const context = { cookies: { set: (): void => {} } };
  createSession({ key, maxAge, store, genid: nextId, autoCommit: false }, { context, use: () => {} });
  return (persistence) =>
    Object.assign(Object.create(context) as KoaSessionContext, { persistence, storedId: undefined });
}
