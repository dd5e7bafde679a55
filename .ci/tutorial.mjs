// Follows docs/tutorial.md, block by block. Usage: node .ci/tutorial.mjs <tarball>
import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
import { bench, serve, sh } from './workbench.mjs';

const page = fs.readFileSync(path.join(import.meta.dirname, '../docs/tutorial.md'), 'utf8');
let cwd = bench;
let server;

const follow = {
  /** A file, whose first line is its path. */
  ts(text) {
    const [, name] = /^\/\/ (\S+)\n/.exec(text) ?? assert.fail(`This block names no file:\n${text}`);
    console.log(`> ${name}`);
    fs.writeFileSync(path.join(cwd, name), text);
  },

  /** Commands, which have to succeed. */
  async sh(text) {
    for (const command of text.trim().split('\n')) {
      if (command.startsWith('cd ')) cwd = path.join(cwd, command.slice('cd '.length));
      else if (command === 'npm run dev') server = await serve(cwd, command);
      else sh(cwd, command);
    }
  },

  /** Commands with their exact output. Only the port and the temporary folder differ from the page. */
  console(text) {
    for (const exchange of text.split(/^\$ /m).slice(1)) {
      const [command, ...expected] = exchange.trim().split('\n');
      const local = command.replaceAll('localhost:8080', server.host).replaceAll('/tmp/', `${bench}/`);
      assert.equal(sh(cwd, local).trim(), expected.join('\n'));
    }
  },
};

for (const [, language, text] of page.matchAll(/^```(\w*)\n([^]*?)^```$/gm)) {
  assert.ok(follow[language], `The tutorial has a block that can't be followed: ${language}`);
  await follow[language](text);
}

// What the page promises beside its blocks.
assert.match(await (await fetch(`http://${server.host}/docs`)).text(), /<html/i);
await server.stop();
const { paths } = JSON.parse(sh(cwd, 'npx ravel openapi'));
assert.equal(paths['/users'].post.summary, 'Sign up');
assert.ok(paths['/notes/{id}'].patch.security.length > 0);
sh(cwd, 'npm run format:check');
console.log('The tutorial works.');
