import type { JsonSchema } from '../../../decorators/doc';

/** A response that a step can give in the handler's place. From 400 up, its body is Ravel's error format. */
export interface ResponseFact {
  /** A whole sentence. Several features' sentences for one status are joined. */
  readonly description: string;
  /** The JSON type of each header, by name. */
  readonly headers?: Readonly<Record<string, 'string' | 'integer'>>;
}

/** What one feature adds to a route's operation in the OpenAPI document. */
export interface OperationFacts {
  readonly responses?: Readonly<Record<number, ResponseFact | false | undefined>>;
  /** The ways to sign in, any one of which will do. Each names its security schemes; an empty one needs none. */
  readonly security?: readonly Readonly<Record<string, JsonSchema>>[];
  /** The request headers that the feature reads. */
  readonly headers?: Readonly<Record<string, { readonly required: boolean; readonly schema: JsonSchema }>>;
  /** The status of a success, where the verb doesn't decide it. */
  readonly successStatus?: number;
  /** The media type of the request's body, where that isn't JSON. */
  readonly requestMediaType?: string;
}
