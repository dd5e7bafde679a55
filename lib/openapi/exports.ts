export { doc } from '../../decorators/doc';
export type { OpenApiDocument, OpenApiInfo } from './types';
