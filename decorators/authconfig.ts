import { marker, type ClassDecorator } from './adapter';
import type { Annotation } from './metadata';

/** @internal */
export const AUTHCONFIG: Annotation<true> = { name: 'authconfig', places: ['module'] };

/**
 * Marks the one Module that turns credentials and session ids into the app's users. It has
 * `serializeUser(user)`, `deserializeUser(id)` and `verify(providerName, ...credentials)`, and
 * `verifyToken(token)` if the app takes tokens.
 *
 * @example
 * ```ts
 * import { Module, authconfig } from 'ravel';
 * import { verifyPassword } from 'ravel/providers/local';
 *
 * @authconfig
 * class Accounts extends Module {
 *   #accounts = new Map<string, { name: string; hash: string }>();
 *
 *   serializeUser(user: { name: string }) {
 *     return user.name;
 *   }
 *
 *   deserializeUser(name: string) {
 *     return this.#accounts.has(name) && { name };
 *   }
 *
 *   async verify(_provider: string, name: string, password: string) {
 *     return (await verifyPassword(password, this.#accounts.get(name)?.hash)) && { name };
 *   }
 * }
 * ```
 */
export const authconfig = marker(AUTHCONFIG) as ClassDecorator & (() => ClassDecorator);
