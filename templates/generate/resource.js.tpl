import { Resource } from 'ravel';

// It may also have post, putAll and deleteAll, and for one item put, patch and delete.
export default class {{className}} extends Resource {
  constructor() {
    super('{{path}}');
  }

  getAll(ctx) {
    ctx.body = [];
  }

  get(ctx) {
    ctx.body = { id: ctx.params.id };
  }
}
