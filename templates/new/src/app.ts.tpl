import fs from 'node:fs';
import path from 'node:path';
import Ravel from 'ravel';
import { {{provider}} } from 'ravel/providers/{{db}}';

const secrets = path.join(import.meta.dirname, '../.env');
if (fs.existsSync(secrets)) process.loadEnvFile(secrets);

const app = new Ravel({ root: import.meta.dirname });
new {{provider}}(app);
app.modules('./modules').resources('./resources').routes('./routes');

export default app;
