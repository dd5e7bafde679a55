export { before, type Middleware } from '../decorators/before';
export { body } from '../decorators/body';
export type { Context, RespondOptions, State } from '../decorators/context';
export { decorate } from '../decorators/decorate';
export { inject } from '../decorators/inject';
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
export { token, type Token } from '../decorators/token';
export type { AppDescription } from './app/describe';
export { Module } from './container/module';
export { httpCodes } from './errors/http-codes';
export { ApplicationError, RavelError } from './errors/ravel-error';
export { Resource, Routes } from './http/routes';
export type { Logger } from './logging/logger';
export { Ravel } from './ravel';

export * from './auth/exports';
export * from './cache/exports';
export * from './events/exports';
export * from './openapi/exports';
export * from './production/exports';
export * from './session/exports';
export * from './store/exports';
export * from './transactions/exports';
export * from './validation/exports';
