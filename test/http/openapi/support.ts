import { decorate, mapping, Routes } from 'ravel';
import { createApp } from '../../support/app';
import { assertValidDocument } from '../../support/openapi-client';

/** Routes at '/', with a handler for each entry: `{ 'GET a/:id': [decorators] }`. */
export function routesWith(entries, classDecorators = []) {
  class ApiRoutes extends Routes {
    constructor() {
      super('/');
    }
  }
  const members = Object.entries(entries).map(([route, decorators], index) => {
    ApiRoutes.prototype[`handle${index}`] = () => {};
    return [`handle${index}`, [mapping(...route.split(' ')), ...decorators]];
  });
  return decorate(ApiRoutes, classDecorators, Object.fromEntries(members));
}

/** The document of an app with these parts, once a validator has passed it. */
export async function documentOf(parts) {
  const document = (await createApp(parts).init()).openapi();
  await assertValidDocument(document);
  return document;
}

export const documentWith = (entries, parts = {}) => documentOf({ ...parts, routes: [routesWith(entries)] });

export const operationsOf = ({ paths }) =>
  Object.entries(paths)
    .flatMap(([path, item]) => Object.keys(item).map((method) => `${method} ${path}`))
    .sort();

export const statusesOf = ({ responses }) =>
  Object.keys(responses)
    .filter((key) => key !== 'default')
    .map(Number);

export const schemaOf = ({ content }) => content['application/json'].schema;

export const ref = (name) => ({ $ref: `#/components/schemas/${name}` });

/** Opens an operation on the docs page, such as 'GET /books'. */
export async function openOperation(page, name) {
  const [verb, path] = name.split(' ');
  const operation = page.locator(`.opblock-${verb.toLowerCase()}:has([data-path="${path}"])`);
  await operation.locator('.opblock-summary-method').click();
  await operation.getByRole('button', { name: 'Execute' }).waitFor();
  return operation;
}

/** Sends an open operation's request, waits for an answer that matches, and gives its text. */
export async function execute(operation, hasText) {
  await operation.getByRole('button', { name: 'Execute' }).click();
  return operation.locator('.live-responses-table > tbody', { hasText }).innerText();
}
