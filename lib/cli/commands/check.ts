import { wiredApp } from '../load-app';
import { count, paint, print } from '../terminal';

/** `ravel check` */
export async function check(file: string | undefined): Promise<void> {
  const { modules, routes } = (await wiredApp(file, true)).describe();
  print(
    `${paint('green', 'All is well:')} ${count(modules.length, 'Module')}, ${count(routes.length, 'route')}.`,
  );
}
