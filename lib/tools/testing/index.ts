export type { TestClient } from './connect';
export type { TestRequestInit } from './fetch';
export { testApp, type TestApp, type TestAppOptions } from './test-app';
