import { mapping, Routes, type Context } from 'ravel';

export default class HomeRoutes extends Routes {
  constructor() {
    super('/');
  }

  @mapping('GET', '/')
  index(ctx: Context) {
    ctx.body = { name: '{{name}}', docs: '/docs' };
  }
}
