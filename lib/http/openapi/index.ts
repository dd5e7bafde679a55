export { OpenApi } from './openapi';
export type { OpenApiDocument, OpenApiInfo } from './types';
