import { mapping, Routes, type Context } from 'ravel';

export default class {{className}} extends Routes {
  constructor() {
    super('{{path}}');
  }

  @mapping('GET', '/')
  index(ctx: Context) {
    ctx.body = { name: '{{name}}' };
  }
}
