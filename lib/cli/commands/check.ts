import { wiredApp } from '../load-app';
import { locateApp } from '../locate';
import { count, paint, print } from '../terminal';

/** `ravel check` */
export async function check(file: string | undefined): Promise<void> {
  const { modules, routes } = (await wiredApp(locateApp(file), true)).describe();
  print(
    `${paint('green', 'All is well:')} ${count(modules.length, 'Module')}, ${count(routes.length, 'route')}.`,
  );
}
