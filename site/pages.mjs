// Turns the repository's Markdown, which is written for GitHub, into the site's pages.
import fs from 'node:fs';
import path from 'node:path';
import { entryPoints, pagesOf, read, ROOT, write } from '../scripts/project.mjs';

/** The folder that VitePress builds from. It has the repository's layout, so relative links keep working. */
export const PAGES = path.join(import.meta.dirname, '.cache/pages');

/** The entry points that the API reference covers. check-docs.mjs reports one whose source is missing. */
export const ENTRIES = entryPoints().filter(({ source }) => fs.existsSync(path.join(ROOT, source)));

const LINK = /(!?)\[([^\]]*)\]\((?!\w+:)([^)#]+)(#[^)]*)?\)/g;
/** Code comes first, so that a comment or a link inside code is left alone. */
const CODE_COMMENT_OR_LINK = new RegExp(
  `^\`\`\`[^]*?^\`\`\`|\`[^\`\\n]*\`|(<!--[^]*?-->)|${LINK.source}`,
  'gm',
);

const nameInSite = (page) => page.replace(/README\.md$/, 'index.md');

/** Copies the manual, and each page and image that it links to. A link to a missing file is an error. */
export function copyPages() {
  const pages = new Set(pagesOf());
  // A Set's iterator also visits the pages that are added on the way.
  for (const page of pages) {
    const text = read(page).replace(
      CODE_COMMENT_OR_LINK,
      (whole, comment, isImage, label, target, anchor = '') => {
        if (comment) return '';
        if (!target) return whole;
        const file = path.posix.join(path.posix.dirname(page), target);
        if (!fs.existsSync(path.join(ROOT, file))) throw new Error(`${page} has a dead link: ${whole}`);
        if (isImage) {
          fs.cpSync(path.join(ROOT, file), path.join(PAGES, file));
          return `![${label}](./${target})`;
        }
        // Source files aren't part of the site, so a link to one becomes plain text.
        if (!file.endsWith('.md')) return label;
        pages.add(file);
        return `[${label}](${nameInSite(target)}${anchor})`;
      },
    );
    write(path.join(PAGES, nameInSite(page)), text);
  }
}

/** The sidebar has a group for each row of the README's table of pages, which is the table with the most links. */
export function sidebarFromReadme() {
  const linksIn = (text) => [...text.matchAll(LINK)].filter(([, , , target]) => target.endsWith('.md'));
  const [table] = read('README.md')
    .match(/(^\|.*\n)+/gm)
    .sort((a, b) => linksIn(b).length - linksIn(a).length);
  const itemOf = ([, , label, target, anchor = '']) => ({
    text: label.replaceAll('`', '').replace(/^./, (letter) => letter.toUpperCase()),
    link: `/${nameInSite(target).replace(/(index)?\.md$/, '')}${anchor}`,
  });
  return table
    .split('\n')
    .filter((row) => linksIn(row).length > 0)
    .map((row) => ({ text: row.split('|')[1].trim(), items: linksIn(row).map(itemOf) }));
}
