import app from './app.js';

await app.start();
