import { badArgument, bareOrCalled, type ClassDecorator } from './adapter';
import type { Annotation } from './metadata';

/** @internal */
export const AUTHCONFIG: Annotation<true> = { name: 'authconfig', places: ['module'] };

/** Marks the one Module that finds users: it has `serializeUser`, `deserializeUser` and `verify`. */
export const authconfig = bareOrCalled(AUTHCONFIG, (...args): true => {
  if (args.length > 0) throw badArgument(AUTHCONFIG, 'takes no arguments');
  return true;
}) as ClassDecorator & (() => ClassDecorator);
