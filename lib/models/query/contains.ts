// Each database folds letter case its own way, and SQLite only for ASCII. So the patterns spell out
// both cases of each letter, and are matched exactly.

function casesOf(character: string): string[] {
  const upper = character.toUpperCase();
  const cases = new Set([character, character.toLowerCase(), upper, upper.toLowerCase()]);
  return [...cases].filter((each) => [...each].length === 1);
}

function patternOf(
  text: string,
  letter: (cases: string[]) => string,
  other: (character: string) => string,
): string {
  return Array.from(text, casesOf)
    .map((cases) => (cases.length > 1 ? letter(cases) : other(cases.join(''))))
    .join('');
}

/** A regular expression that JavaScript, PostgreSQL and MySQL all read the same way. */
export const regexFor = (text: string): string =>
  patternOf(
    text,
    (cases) => `(?:${cases.join('|')})`,
    (character) => character.replace(/[\\^$.*+?()[\]{}|]/, '\\$&'),
  );

/** A pattern for SQLite's GLOB. */
export const globFor = (text: string): string =>
  `*${patternOf(
    text,
    (cases) => `[${cases.join('')}]`,
    (character) => character.replace(/[*?[]/, '[$&]'),
  )}*`;
