import fs from 'node:fs';
import path from 'node:path';
import { internalsOf } from '../../../app/built-ins';
import { jobsFeatureOf } from '../jobs-feature';
import { loadApp } from '../load-app';
import { locateApp, SOURCE_EXTENSIONS, withExtension } from '../locate';

/** A bare word is a queue, even if a folder has that name too. */
function isAppPath(word: string): boolean {
  if (SOURCE_EXTENSIONS.includes(path.extname(word))) return true;
  return /^\.|[/\\]/.test(word) && (fs.existsSync(word) || withExtension(word) !== undefined);
}

/** `ravel work`. The words are queues, and the last may be the app's file. */
export async function work(words: string[]): Promise<void> {
  const file = isAppPath(words.at(-1) ?? '') ? words.at(-1) : undefined;
  const queues = (file ? words.slice(0, -1) : words)
    .flatMap((word) => word.split(','))
    .map((each) => each.trim());
  const app = await loadApp(locateApp(file));
  const { status, logs } = internalsOf(app, 'The command line');
  status.purpose = 'work';
  const ended = new Promise<void>((resolve) => app.once('end', () => resolve()));
  try {
    await app.init();
    const running = jobsFeatureOf(app).runQueues(queues.filter(Boolean));
    // An app that handles signals itself does so in its main file, which this command doesn't run.
    await app.set('handle signals', true).listen();
    logs.root.info('Running the jobs of these queues: %s', running.join(', '));
    await ended;
  } finally {
    await app.close();
  }
}
