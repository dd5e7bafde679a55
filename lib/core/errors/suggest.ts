/** " Did you mean 'x'?" for the nearest of the known names, or nothing when none is near. */
export function suggest(name: string, known: Iterable<string>): string {
  const { distance } = require('fastest-levenshtein') as typeof import('fastest-levenshtein');
  const wanted = String(name).toLowerCase();
  let best: string | undefined;
  let least = Math.max(2, wanted.length / 2) + 0.5;
  for (const candidate of known) {
    const lower = candidate.toLowerCase();
    // A scanned Module's name starts with its folders, which are easy to leave out.
    const gap = lower.endsWith(`.${wanted}`) ? 1 : distance(wanted, lower);
    if (gap >= least) continue;
    best = candidate;
    least = gap;
  }
  return best === undefined ? '' : ` Did you mean '${best}'?`;
}
