// What `ravel dev` runs when there is no main file. A script that exports no app is assumed to start one itself.
import { importApp } from '../load-app';
import { report } from '../report';
import { exit } from '../terminal';

importApp(process.argv[2] ?? '')
  .then((app) => app?.start())
  .catch((error: unknown) => {
    report(error, false);
    exit(1);
  });
