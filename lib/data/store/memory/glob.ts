/** Matches one character against the pattern at `at`, and returns the pattern's next position, or -1 if it doesn't match. */
function step(pattern: string, at: number, character: string): number {
  const first = pattern[at];
  if (first === '?') return at + 1;
  if (first === '\\' && at + 1 < pattern.length) return pattern[at + 1] === character ? at + 2 : -1;
  if (first !== '[') return first === character ? at + 1 : -1;

  const isNegated = pattern[at + 1] === '^';
  let isListed = false;
  for (at += isNegated ? 2 : 1; at < pattern.length && pattern[at] !== ']'; at++) {
    const isEscaped = pattern[at] === '\\' && at + 1 < pattern.length;
    if (isEscaped) at++;
    const low = pattern.charAt(at);
    const isRange = !isEscaped && pattern[at + 1] === '-' && at + 2 < pattern.length;
    if (isRange) at += 2;
    const high = pattern.charAt(at);
    isListed ||= (character >= low && character <= high) || (character >= high && character <= low);
  }
  return isListed === isNegated ? -1 : Math.min(at + 1, pattern.length);
}

/** Whether a Redis pattern matches. A RegExp could backtrack for minutes on a pattern with several stars. */
export function matches(pattern: string, text: string): boolean {
  if (text === '') return pattern === '' || pattern === '*';
  let at = 0;
  /** The last star: where the pattern goes on after it, and where in the text the star's match ends. */
  let star: { next: number; end: number } | undefined;
  for (let index = 0; index < text.length;) {
    if (pattern[at] === '*') {
      at++;
      star = { next: at, end: index };
      continue;
    }
    at = step(pattern, at, text.charAt(index));
    index++;
    if (at >= 0) continue;
    if (!star) return false;
    // Let the star match one more character, and try the rest again.
    star.end++;
    at = star.next;
    index = star.end;
  }
  while (pattern[at] === '*') at++;
  return at >= pattern.length;
}
