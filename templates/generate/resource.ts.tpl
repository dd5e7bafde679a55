import { Resource, type Context } from 'ravel';

// It may also have post, putAll and deleteAll, and for one item put, patch and delete.
export default class {{className}} extends Resource {
  constructor() {
    super('{{path}}');
  }

  getAll(ctx: Context) {
    ctx.body = [];
  }

  get(ctx: Context) {
    ctx.body = { id: ctx.params.id };
  }
}
