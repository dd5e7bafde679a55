import fs from 'node:fs';
import path from 'node:path';
import Ravel, { loadEnvFile } from 'ravel';
{{if isSql}}import { {{provider}} } from 'ravel/providers/{{db}}';
{{if isMongo}}import { MongoProvider, type MongoConnection } from 'ravel/providers/mongo';
{{if isMongo}}
{{if isMongo}}// Gives ctx.transaction.mongo its type.
{{if isMongo}}declare module 'ravel' {
{{if isMongo}}  interface Connections {
{{if isMongo}}    mongo: MongoConnection;
{{if isMongo}}  }
{{if isMongo}}}

const secrets = path.join(import.meta.dirname, '../.env');
if (fs.existsSync(secrets)) loadEnvFile(secrets);

const app = new Ravel({ root: import.meta.dirname });
new {{provider}}(app);
app.modules('./modules').resources('./resources').routes('./routes');

export default app;
