import { UsageError } from '../../../decorators/usage-error';
import type { ParameterType } from '../../core/config';
import type { HttpNeeds } from './needs';

export const signingKey: ParameterType<string> = {
  expected: 'text that is not empty',
  convert: (value) => (typeof value === 'string' && value ? value : undefined),
};

/** The keys that sign cookies. They are read on each use, since they may be set until `listen()`. */
export class SigningKeys {
  readonly #needs: HttpNeeds;
  #random: string[] | undefined;

  constructor(needs: HttpNeeds) {
    this.#needs = needs;
  }

  /** The configured keys. Without any it throws, unless random ones will do. */
  configured(): string[] | undefined {
    const { parameters, store } = this.#needs;
    const keys = parameters.get<string[] | null | undefined>('keygrip keys');
    if (keys?.length) return keys;
    const where = process.env.NODE_ENV === 'production' ? 'in production' : store.isShared && 'with Redis';
    if (!where) return undefined;
    throw new UsageError(
      'RAVEL_PARAMETER_MISSING',
      `'keygrip keys' is required ${where}, so that cookies outlast a restart and hold on every replica. Set RAVEL_KEYGRIP_KEYS to a long random text, such as the output of: openssl rand -hex 32`,
    );
  }

  current(): string[] {
    const configured = this.configured();
    if (configured) return configured;
    this.#random ??= this.#generate();
    return this.#random;
  }

  #generate(): string[] {
    this.#needs.logs.root.warn(
      "'keygrip keys' is not set, so cookies are signed with a random key, and end with this process.",
    );
    const { randomBytes } = require('node:crypto') as typeof import('node:crypto');
    return [randomBytes(32).toString('hex')];
  }
}
