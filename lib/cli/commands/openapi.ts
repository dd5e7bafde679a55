import { wiredApp } from '../load-app';
import { print } from '../terminal';

/** `ravel openapi` */
export async function openapi(file: string | undefined): Promise<void> {
  print(JSON.stringify((await wiredApp(file)).openapi(), null, 2));
}
