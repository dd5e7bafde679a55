import { suite } from './suite.js';

declare const it: Parameters<typeof suite>[0];

suite(it);
