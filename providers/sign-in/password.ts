import { randomBytes, scrypt, timingSafeEqual } from 'node:crypto';
import { ApplicationError } from '../../lib/index';

/** scrypt's parameters: N is 2 to the power `ln`. */
interface Cost {
  readonly ln: number;
  readonly r: number;
  readonly p: number;
}

/** The cost of a new hash: three passes over 32 MiB of memory. */
const COST: Cost = { ln: 15, r: 8, p: 3 };
const MAX_MEMORY = 256 * 1024 * 1024;
const MAX_PASSES = 16;
const FORMAT = /^\$scrypt\$v=1\$ln=([1-9]\d?),r=([1-9]\d?),p=([1-9]\d?)\$([\w-]{22,86})\$([\w-]{43,86})$/;

/** @internal */
export const MAX_PASSWORD_LENGTH = 1024;

const isPassword = (value: unknown): value is string =>
  typeof value === 'string' && value !== '' && value.length <= MAX_PASSWORD_LENGTH;

function derive(password: string, salt: Buffer, length: number, { ln, r, p }: Cost): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const options = { N: 2 ** ln, r, p, maxmem: 2 * MAX_MEMORY };
    // One letter can be typed as several sequences of code points, depending on the device.
    scrypt(password.normalize('NFKC'), salt, length, options, (error, key) =>
      error ? reject(error) : resolve(key),
    );
  });
}

function parse(hash: unknown): { cost: Cost; salt: Buffer; key: Buffer } | undefined {
  const [, ln, r, p, salt, key] = (typeof hash === 'string' && FORMAT.exec(hash)) || [];
  if (!salt || !key) return undefined;
  const cost = { ln: Number(ln), r: Number(r), p: Number(p) };
  if (128 * 2 ** cost.ln * cost.r > MAX_MEMORY || cost.p > MAX_PASSES || cost.ln >= 16 * cost.r)
    return undefined;
  return { cost, salt: Buffer.from(salt, 'base64url'), key: Buffer.from(key, 'base64url') };
}

/**
 * Hashes a password with scrypt and a random salt. The hash carries its version and cost, so it stays valid
 * when the default cost changes. It rejects with a 400 unless the password has 1 to 1,024 characters.
 *
 * @example
 * ```ts
 * import { hashPassword } from 'ravel/providers/local';
 *
 * const account = { name: 'ann', hash: await hashPassword('a long passphrase') };
 * ```
 */
export async function hashPassword(password: string): Promise<string> {
  if (!isPassword(password)) {
    throw new ApplicationError.IllegalValue(`A password is text of 1 to ${MAX_PASSWORD_LENGTH} characters.`);
  }
  const salt = randomBytes(16);
  const key = await derive(password, salt, 32, COST);
  const { ln, r, p } = COST;
  return `$scrypt$v=1$ln=${ln},r=${r},p=${p}$${salt.toString('base64url')}$${key.toString('base64url')}`;
}

/**
 * Checks a password against a hash from `hashPassword`. Call it for unknown users too: with no hash it does
 * the same work and resolves to false, so the time taken doesn't reveal who has an account.
 *
 * @example
 * ```ts
 * import { verifyPassword } from 'ravel/providers/local';
 *
 * declare const account: { hash: string } | undefined;
 *
 * const isRight = await verifyPassword('a long passphrase', account?.hash);
 * ```
 */
export async function verifyPassword(password: string, hash: string | null | undefined): Promise<boolean> {
  if (!isPassword(password)) return false;
  const stored = parse(hash);
  const { cost, salt, key } = stored ?? { cost: COST, salt: Buffer.alloc(16), key: Buffer.alloc(32) };
  return timingSafeEqual(await derive(password, salt, key.length, cost), key) && stored !== undefined;
}
