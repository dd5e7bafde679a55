import type { ParameterDefinition } from '../config/convert';
import { boolean, object } from '../config/types';

/**
 * The parameters of the features that `require('ravel')` doesn't load. An app knows them from the start, since
 * `set()` and the rc file are read before any class that would bring its feature in.
 */
export const ENTRY_POINT_PARAMETERS: Record<string, ParameterDefinition> = {
  'socket options': { type: object, default: {} },
  'sync models': { type: boolean, default: false },
};
