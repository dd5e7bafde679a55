import { Strategy, type StrategyOptions } from 'passport-github2';
import type { Verify } from '../../lib/index';
import { callProvider, Outage, Refusal } from './fetch';
import { errorCode } from './oauth';
import { isObject } from './options';

type Answer = (error: unknown, body?: string) => void;

/** The errors of GitHub's token endpoint that are about this sign-in, and not about the app's set-up. */
const REFUSALS = ['bad_verification_code', 'unverified_user_email', 'invalid_grant'];

function parse(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return Object.fromEntries(new URLSearchParams(text));
  }
}

/**
 * Checks that GitHub's answer has the shape that the strategy expects, and returns it as JSON text. The
 * strategy checks little itself.
 */
async function checked(response: Response, expected: 'token' | 'user' | 'emails'): Promise<string> {
  const body = parse(await response.text());
  const fields = isObject(body) ? body : {};
  if (expected === 'token' && REFUSALS.includes(fields.error as string))
    throw new Refusal(errorCode(fields.error));
  const isWhole = {
    token: typeof fields.access_token === 'string' && /^[!-~]+$/.test(fields.access_token),
    user: typeof fields.id === 'number' || typeof fields.id === 'string',
    emails: Array.isArray(body) && body.every(isObject),
  }[expected];
  if (response.ok && isWhole) return JSON.stringify(body);
  const detail = fields.error === undefined ? '' : `, and ${errorCode(fields.error)}`;
  throw new Outage(`GitHub gave no ${expected}: it answered ${response.status}${detail}`);
}

/** passport-github2, with its requests bounded in time and size, and its failures free of tokens. */
export class GitHubStrategy extends Strategy {
  constructor(options: StrategyOptions & { userEmailURL: string }, timeout: number, verify: Verify) {
    super({ ...options, allRawEmails: true }, verify);
    const request = (
      method: string,
      url: string,
      given: object,
      body: string,
      _token: unknown,
      done: Answer,
    ): void => {
      const headers = { ...given, Accept: 'application/json', 'User-Agent': 'ravel' };
      const expected = method === 'POST' ? 'token' : url === options.userEmailURL ? 'emails' : 'user';
      callProvider(url, { method, headers, body: body || null }, timeout)
        .then((response) => checked(response, expected))
        .then((text) => done(null, text))
        .catch(done);
    };
    Object.assign(this._oauth2, { _request: request });
  }
}
