import type { AddressInfo } from 'node:net';
import app from './app.js';

void app.start().then(() => console.log(`port ${(app.server.address() as AddressInfo).port}`));
