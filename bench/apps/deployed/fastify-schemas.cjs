// The JSON Schemas of the deployed app on Fastify.
const integer = { type: 'integer' };
const properties = {
  subject: { type: 'string', minLength: 1, maxLength: 80 },
  status: { type: 'string', enum: ['open', 'closed'] },
  priority: { ...integer, minimum: 1, maximum: 5 },
};
const changes = { type: 'object', properties, additionalProperties: false };

module.exports = {
  changes,
  body: { ...changes, required: Object.keys(properties) },
  params: { type: 'object', properties: { id: integer } },
  querystring: {
    type: 'object',
    properties: {
      limit: { ...integer, minimum: 1, maximum: 500, default: 50 },
      include: { enum: ['comments'] },
    },
  },
  ticket: { type: 'object', properties: { id: integer, orgId: integer, ...properties } },
};
