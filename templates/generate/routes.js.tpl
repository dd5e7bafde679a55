import { decorate, mapping, Routes } from 'ravel';

class {{className}} extends Routes {
  constructor() {
    super('{{path}}');
  }

  index(ctx) {
    ctx.body = { name: '{{name}}' };
  }
}

export default decorate({{className}}, [], { index: [mapping('GET', '/')] });
