// Mocha loads this before any test file. Tests run against dist/, which must never be older than the source.
import { updateDist } from '../../scripts/update-dist.mjs';

if (!(await updateDist({ quick: true }))) {
  console.error('No test was run, because the source does not compile.');
  process.exit(1);
}
