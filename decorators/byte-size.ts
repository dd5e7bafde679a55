const POWERS: Record<string, number> = { '': 0, k: 1, m: 2, g: 3 };

/** Reads a number of bytes, or text such as `'512kb'` (units of 1024). Anything else gives `undefined`. */
export function byteSize(size: unknown): number | undefined {
  if (typeof size === 'number') return Number.isSafeInteger(size) && size >= 0 ? size : undefined;
  const parts =
    typeof size === 'string' && /^(\d+(?:\.\d+)?) ?(?:([kmg])i?b?|b)?$/.exec(size.trim().toLowerCase());
  return parts ? Math.floor(Number(parts[1]) * 1024 ** (POWERS[parts[2] ?? ''] ?? 0)) : undefined;
}
