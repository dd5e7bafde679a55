type Json = Record<string, unknown>;

/** What a document calls the API. Both default to those in the app's package.json. */
export interface OpenApiInfo {
  title?: string | undefined;
  version?: string | undefined;
}

export type Method = 'get' | 'post' | 'put' | 'patch' | 'delete';

/** A schema for each media type. */
export type Content = Record<string, { schema: Json }>;

export type Parameter = {
  name: string;
  in: 'path' | 'query' | 'header';
  required: boolean;
  schema: Json;
  description?: string;
  style?: 'deepObject';
  explode?: boolean;
};

export type Answer = { description: string; content?: Content; headers?: Record<string, { schema: Json }> };

/** One verb of one path. */
export type Operation = {
  operationId: string;
  summary?: string;
  description?: string;
  tags: string[];
  deprecated?: boolean;
  parameters?: Parameter[];
  requestBody?: { required: boolean; content: Content };
  responses: Record<string, Answer>;
  security?: Record<string, string[]>[];
};

/** An OpenAPI 3.1 document, as plain data that is the caller's to change. */
export type OpenApiDocument = {
  openapi: string;
  info: { title: string; version: string };
  /** There when the app has a `base path`. */
  servers?: { url: string }[];
  paths: Record<string, { [Verb in Method]?: Operation }>;
  components: { schemas: Record<string, Json>; securitySchemes?: Record<string, Json> };
};
