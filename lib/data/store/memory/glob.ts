/** Matches one character against the pattern at `at`, and returns the pattern's next position, or -1 if it doesn't match. */
function step(pattern: string, at: number, character: string): number {
  const first = pattern[at];
  if (first === '?') return at + 1;
  if (first === '\\' && at + 1 < pattern.length) return pattern[at + 1] === character ? at + 2 : -1;
  if (first !== '[') return first === character ? at + 1 : -1;

  const isNegated = pattern[++at] === '^';
  let isListed = false;
  for (at += Number(isNegated); at < pattern.length && pattern[at] !== ']'; at++) {
    const isEscaped = pattern[at] === '\\' && at + 1 < pattern.length;
    const low = pattern.charAt(isEscaped ? ++at : at);
    const isRange = !isEscaped && pattern[at + 1] === '-' && at + 2 < pattern.length;
    const high = isRange ? pattern.charAt((at += 2)) : low;
    isListed ||= (character >= low && character <= high) || (character >= high && character <= low);
  }
  return isListed === isNegated ? -1 : Math.min(at + 1, pattern.length);
}

/** Whether a Redis pattern matches. A RegExp could backtrack for minutes on a pattern with several stars. */
export function matches(pattern: string, text: string): boolean {
  if (text === '') return pattern === '' || pattern === '*';
  let [at, afterStar, starFrom] = [0, -1, 0];
  for (let index = 0; index < text.length;) {
    if (pattern[at] === '*') {
      [afterStar, starFrom] = [++at, index];
      continue;
    }
    const next = step(pattern, at, text.charAt(index));
    if (next >= 0) [at, index] = [next, index + 1];
    else if (afterStar >= 0) [at, index] = [afterStar, ++starFrom];
    else return false;
  }
  while (pattern[at] === '*') at++;
  return at >= pattern.length;
}
