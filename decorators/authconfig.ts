import { bareOrCalled, type ClassDecorator } from './adapter';
import type { Annotation } from './metadata';

/** @internal */
export const AUTHCONFIG: Annotation<true> = { name: 'authconfig', places: ['module'] };

/** Marks the one Module that looks users up. */
export const authconfig = bareOrCalled(AUTHCONFIG, (): true => true) as ClassDecorator &
  (() => ClassDecorator);
