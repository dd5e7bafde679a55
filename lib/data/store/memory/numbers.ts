import { int64, isInt64 } from './arguments';
import { replyError } from './reply-error';

export function addIntegers(stored: string | undefined, step: bigint, errorText?: string): bigint {
  const sum = int64(stored ?? '0', errorText) + step;
  if (!isInt64(sum)) throw replyError('ERR increment or decrement would overflow');
  return sum;
}

const PLACES = 17;
const GUARD_PLACES = 10;

/** A decimal number, scaled to a whole one. Redis adds with more digits than a double has: 0.1 + 0.2 is 0.3. */
export function decimal(text: string, errorText = 'value is not a valid float'): bigint {
  const parts = /^([-+]?)(?=\.?\d)(\d{0,400})(?:\.(\d{0,400}))?(?:e([-+]?\d{1,3}))?$/i.exec(text);
  if (!parts) throw replyError(`ERR ${errorText}`);
  const [, sign, whole = '', fraction = '', exponent = '0'] = parts;
  const digits = BigInt(whole + fraction) * (sign === '-' ? -1n : 1n);
  const shift = PLACES + GUARD_PLACES + Number(exponent) - fraction.length;
  return shift >= 0 ? digits * 10n ** BigInt(shift) : digits / 10n ** BigInt(-shift);
}

export function formatDecimal(scaled: bigint): string {
  const unit = 10n ** BigInt(GUARD_PLACES);
  const rounded = ((scaled < 0n ? -scaled : scaled) + unit / 2n) / unit;
  const digits = String(rounded).padStart(PLACES + 1, '0');
  const fraction = digits.slice(-PLACES).replace(/0+$/, '');
  return `${scaled < 0n && rounded > 0n ? '-' : ''}${digits.slice(0, -PLACES)}${fraction && '.'}${fraction}`;
}
