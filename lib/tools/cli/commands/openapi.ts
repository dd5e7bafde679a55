import { wiredApp } from '../load-app';
import { locateApp } from '../locate';
import { print } from '../terminal';

/** `ravel openapi` */
export async function openapi(file: string | undefined): Promise<void> {
  print(JSON.stringify((await wiredApp(locateApp(file))).openapi(), null, 2));
}
