/* global document */
import { defineConfig } from 'vitepress';
import { anchorOf, read } from '../../scripts/project.mjs';
import { ENTRIES, PAGES, sidebarFromReadme } from '../pages.mjs';

/** Draws Mermaid blocks, and keeps Vue from reading `{{` in the text as a template. */
function extendMarkdown({ core, renderer: { rules } }) {
  core.ruler.before('inline', 'stated-anchors', readAnchors);
  const { fence } = rules;
  rules.fence = (tokens, index, ...rest) =>
    tokens[index].info.trim() === 'mermaid'
      ? `<MermaidDiagram source="${encodeURIComponent(tokens[index].content)}" />`
      : fence(tokens, index, ...rest);
  for (const name of ['text', 'code_inline']) {
    const render = rules[name];
    rules[name] = (...args) => render(...args).replaceAll('{{', '&#123;&#123;');
  }
}

/** Takes a heading's anchor from a closing `{#anchor}`. The theme's plugin for that would also eat braces in prose. */
function readAnchors({ tokens }) {
  tokens.forEach((token, index) => {
    const title = token.type === 'heading_open' && tokens[index + 1];
    const stated = title && / \{#([^}]+)\}$/.exec(title.content);
    if (!stated) return;
    token.attrSet('id', stated[1]);
    title.content = title.content.slice(0, stated.index);
  });
}

/**
 * Weighs a search result. The reference has many short sections, which would outrank the pages that explain
 * things, so one ranks high only when the query is its very name. VitePress sends this function to the browser
 * as text, so it can use nothing else from this file.
 */
function boostDocument(id, _term, { title, titles }) {
  if (!id.startsWith('/reference/')) return 1;
  // The term that MiniSearch passes may only resemble what was typed.
  const query = document.querySelector('#localsearch-input').value.replace(/[@()\s]/g, '');
  const name = /(\w+)(\(\))?\??$/.exec(title)?.[1];
  if (name?.toLowerCase() !== query.toLowerCase()) return 0.1;
  // An export is under two headings, its entry point and its kind. Members are deeper.
  if (titles.length > 2) return 1;
  return name === query ? 100 : 20;
}

const referenceItems = ENTRIES.map(({ name }) => ({ text: name, link: `/reference/${name}` }));
const isProvider = ({ text }) => text.startsWith('ravel/providers/');

export default defineConfig({
  title: 'Ravel',
  description: JSON.parse(read('package.json')).description,
  srcDir: PAGES,
  outDir: 'dist',
  cacheDir: '.cache/vite',
  // An empty icon keeps browsers from asking for one.
  head: [['link', { rel: 'icon', href: 'data:,' }]],
  // These addresses are the reader's own app.
  ignoreDeadLinks: 'localhostLinks',
  markdown: {
    // The pages hold no HTML, and text such as Row<Players> would be read as a Vue component.
    html: false,
    attrs: { disable: true },
    anchor: { slugify: anchorOf },
    config: extendMarkdown,
  },
  vite: { build: { chunkSizeWarningLimit: 2000 } },
  themeConfig: {
    search: {
      provider: 'local',
      options: { miniSearch: { searchOptions: { boostDocument } } },
    },
    nav: [
      { text: 'Manual', link: '/docs/tutorial', activeMatch: '^/docs/' },
      { text: 'API reference', link: '/reference/ravel', activeMatch: '^/reference/' },
    ],
    outline: [2, 3],
    sidebar: {
      '/': sidebarFromReadme(),
      '/reference/': [
        { text: 'API reference', items: referenceItems.filter((item) => !isProvider(item)) },
        { text: 'Providers', items: referenceItems.filter(isProvider) },
      ],
    },
  },
});
