import { hash } from 'node:crypto';
import { parseJson } from '../../core/config';
import { ApplicationError, isRavelError } from '../../core/errors';
import type { Store } from '../../data/store';
import { MAX_SESSION_AGE } from '../session';
import type { AuthenticationProvider } from './provider';

const VERSION = 1;
const LOOKUP_TIMEOUT = 10_000;

export type Profile = { id?: unknown };

const isProfile = (value: unknown): value is Profile => typeof value === 'object' && value !== null;

/** Turns token clients' tokens into profiles, asking a provider once and caching the profile until it expires. */
export class TokenProfiles {
  readonly #store: Store;
  readonly #providers: readonly AuthenticationProvider[];
  readonly #inFlight = new Map<string, Promise<Profile | undefined>>();

  constructor(store: Store, providers: readonly AuthenticationProvider[]) {
    this.#store = store;
    this.#providers = providers;
  }

  /** It gives nothing if no provider takes the client or the token is refused. */
  async find(token: string, client: string): Promise<Profile | undefined> {
    const store = this.#store;
    const provider = this.#providers.find((each) => each.handlesClient(client));
    if (!provider) return undefined;
    const key = store.key('profile', VERSION, hash('sha256', JSON.stringify([client, token]), 'base64url'));
    // The cache only saves time: with Redis down, the provider is asked each time.
    const cached = await store.own.get(key).catch(() => undefined);
    const profile = cached ? parseJson(cached) : undefined;
    if (isProfile(profile)) return profile;

    let asking = this.#inFlight.get(key);
    if (!asking) {
      asking = this.#ask(provider, token, client, cached === undefined ? undefined : key);
      this.#inFlight.set(key, asking);
    }
    return asking.finally(() => this.#inFlight.delete(key));
  }

  async #ask(
    provider: AuthenticationProvider,
    token: string,
    client: string,
    key: string | undefined,
  ): Promise<Profile | undefined> {
    const answer = await answerOf(provider, token, client);
    if (!isProfile(answer)) return undefined;
    // Some classic plugins resolve to the profile alone.
    const { profile, expiry } = ('profile' in answer ? answer : { profile: answer }) as {
      profile: unknown;
      expiry?: unknown;
    };
    if (!isProfile(profile)) return undefined;
    const lifetime = Math.min(Math.floor(Number(expiry) * 1000), MAX_SESSION_AGE);
    if (key && lifetime > 0)
      await this.#store.own.set(key, JSON.stringify(profile), 'PX', lifetime).catch(() => {});
    return profile;
  }
}

/** Classic providers refuse a token by rejecting with whatever their API client threw, so that is a refusal. */
async function answerOf(provider: AuthenticationProvider, token: string, client: string): Promise<unknown> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise((_resolve, reject) => {
    const message = `The provider '${provider.name}' did not answer. Try again shortly.`;
    timer = setTimeout(() => reject(new ApplicationError.Unavailable(message)), LOOKUP_TIMEOUT);
  });
  try {
    return await Promise.race([provider.credentialToProfile(token, client), late]);
  } catch (error) {
    const reason = (error instanceof Error ? error.message : 'no reason given').replaceAll(token, '[token]');
    // A new error is made, since what the provider threw may quote the token.
    if (isRavelError(error) && error.code >= 500) throw new ApplicationError.General(reason, error.code);
    provider.log.debug('A token was refused: %s', reason);
    return undefined;
  } finally {
    clearTimeout(timer);
  }
}
