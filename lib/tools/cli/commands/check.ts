import { wiredApp } from '../load-app';
import { locateApp } from '../locate';
import { count, paint, print } from '../terminal';

/** `ravel check` */
export async function check(file: string | undefined): Promise<void> {
  const {
    modules,
    routes,
    jobs = [],
    channels = [],
    websockets = [],
  } = (await wiredApp(locateApp(file), true)).describe();
  const counts = [count(modules.length, 'Module'), count(routes.length, 'route')];
  if (jobs.length > 0) counts.push(count(jobs.length, 'job'));
  if (channels.length > 0) counts.push(count(channels.length, 'channel'));
  if (websockets.length > 0) counts.push(count(websockets.length, 'WebSocket'));
  print(`${paint('green', 'All is well:')} ${counts.join(', ')}.`);
}
