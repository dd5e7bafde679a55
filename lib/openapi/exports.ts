export { doc } from '../../decorators/doc';
export interface OpenApiInfo {
  title?: string;
  version?: string;
}
export interface OpenApiDocument {
  openapi: string;
}
