// `npm test` runs this before each test file, so these settings outrank those of .env.
import path from 'node:path';
import { loadEnvFile } from 'ravel';

loadEnvFile(path.join(import.meta.dirname, '../.env.test'));
