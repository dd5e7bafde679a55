export { allowAnonymous } from '../decorators/allow-anonymous';
export { authconfig } from '../decorators/authconfig';
export { authenticated, type User } from '../decorators/authenticated';
export type { AuthenticatedContext } from '../decorators/authenticated-context';
export { authorize } from '../decorators/authorize';
export { before, type Middleware } from '../decorators/before';
export { body } from '../decorators/body';
export { cache, type CacheOptions } from '../decorators/cache';
export type { Context, RespondOptions, State } from '../decorators/context';
export { decorate } from '../decorators/decorate';
export { doc } from '../decorators/doc';
export { idempotent, type IdempotentOptions } from '../decorators/idempotent';
export { inject } from '../decorators/inject';
export { invalidates } from '../decorators/invalidates';
export {
  interval,
  koaconfig,
  postclose,
  postinit,
  postlisten,
  preclose,
  prelisten,
} from '../decorators/lifecycle';
export { mapping } from '../decorators/mapping';
export { middleware } from '../decorators/middleware';
export { multipart, type MultipartOptions } from '../decorators/multipart';
export { on } from '../decorators/on';
export { rateLimit } from '../decorators/rate-limit';
export type { Session } from '../decorators/session';
export { timeout } from '../decorators/timeout';
export { status } from '../decorators/status';
export { token, type Token } from '../decorators/token';
export { transaction, type Connections, type TransactionOptions } from '../decorators/transaction';
export { validate } from '../decorators/validate';

export type { AppDescription } from './core/kernel';
export { AuthenticationProvider, type Passport, type ProviderRouter, type Verify } from './security/auth';
export type { Cache } from './http/cache';
export { Module, Resource, Routes } from './app/components';
export { ApplicationError, httpCodes, RavelError } from './core/errors';
export type { Events } from './data/events';
export type { Problem } from './http/server';
export type { Logger } from './core/logging';
export type { OpenApiDocument, OpenApiInfo } from './http/openapi';
export { Ravel } from './app/ravel';
export { defineStep, type StepOptions } from './http/steps';
export type { KeyValueStore } from './data/store';
export { eventStream, type ServerSentEvent } from './http/streams';
export {
  DatabaseProvider,
  registerSqlSupport,
  type Database,
  type SqlSetting,
  type SqlSupport,
  type SqlTransactionOptions,
  type TransactionControl,
} from './data/transactions';
export { defineContext, type ContextOptions, type ContextVariable } from './core/unit-of-work';
export { loadEnvFile, type ParameterSource } from './core/config';
