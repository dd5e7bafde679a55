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

/**
 * The text in one letter case, and the replacements that bring other text into that case as far as its
 * letters go. MySQL is searched this way, since it gives up on a regular expression over a long text.
 */
export function foldingFor(text: string): { folded: string; replacements: Map<string, string> } {
  const replacements = new Map<string, string>();
  const letters = Array.from(text, (character) => {
    const cases = casesOf(character);
    const usual =
      cases.find((each) => each === character.toUpperCase().toLowerCase()) ?? cases.at(-1) ?? character;
    for (const each of cases) if (each !== usual) replacements.set(each, usual);
    return usual;
  });
  return { folded: letters.map((each) => replacements.get(each) ?? each).join(''), replacements };
}

/** A pattern for SQLite's GLOB that matches whatever begins with the text. */
export const globFor = (text: string): string =>
  `${patternOf(
    text,
    (cases) => `[${cases.join('')}]`,
    (character) => character.replace(/[*?[]/, '[$&]'),
  )}*`;
