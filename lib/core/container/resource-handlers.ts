/** A Resource's handlers, each with its verb and its path below the base path. */
export const RESOURCE_HANDLERS = {
  getAll: ['GET', ''],
  post: ['POST', ''],
  putAll: ['PUT', ''],
  deleteAll: ['DELETE', ''],
  get: ['GET', ':id'],
  put: ['PUT', ':id'],
  patch: ['PATCH', ':id'],
  delete: ['DELETE', ':id'],
} as const;

export const isResourceHandler = (member: string | symbol | undefined): boolean =>
  member !== undefined && Object.hasOwn(RESOURCE_HANDLERS, member);
