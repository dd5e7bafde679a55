// Follows a page of the manual block by block, as a reader would.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
import { bench, freePort, serve, sh } from './workbench.mjs';

/** Starts in `cwd`. It resolves to the folder that the page ended in, and the server that it left running. */
export async function followPage(name, cwd) {
  const page = fs.readFileSync(path.join(import.meta.dirname, '..', name), 'utf8');
  const port = await freePort();
  // Only the port and the temporary folder differ from the page.
  const local = (text) =>
    text.replaceAll('localhost:8080', `127.0.0.1:${port}`).replaceAll('/tmp/', `${bench}/`);
  let server;

  const follow = {
    /** A file, whose first line is its path. */
    ts(text) {
      const [, file] = /^\/\/ (\S+)\n/.exec(text) ?? assert.fail(`This block names no file:\n${text}`);
      console.log(`> ${file}`);
      fs.writeFileSync(path.join(cwd, file), local(text));
    },

    /** The same, for a file that imports generated code. scripts/check-docs.mjs can't compile it, and passes it over. */
    typescript: (text) => follow.ts(text),

    /** Commands, which have to succeed. */
    async sh(text) {
      for (const command of text.trim().split('\n')) {
        if (command.startsWith('cd ')) cwd = path.join(cwd, command.slice('cd '.length));
        else if (command === 'npm run dev') server = await serve(cwd, command, { PORT: port });
        else sh(cwd, command);
      }
    },

    /** Commands with their exact output. */
    console(text) {
      for (const exchange of text.split(/^\$ /m).slice(1)) {
        const [command, ...expected] = exchange.trim().split('\n');
        assert.equal(sh(cwd, local(command)).trim(), expected.join('\n'));
      }
    },
  };

  for (const [, language, text] of page.matchAll(/^```(\w*)\n([^]*?)^```$/gm)) {
    assert.ok(follow[language], `${name} has a block that can't be followed: ${language}`);
    await follow[language](text);
  }
  return { cwd, server };
}
