import { allowAnonymous, inject, mapping, Routes, validate } from 'ravel';
import { z } from 'zod';
import Tags from '../models/tags';

export default class TagRoutes extends Routes {
  @inject(Tags) tags!: Tags;

  constructor() {
    super('/tags');
  }

  /** The newest 100 tags that some article has. */
  @mapping('GET')
  @allowAnonymous
  @validate({ response: z.object({ tags: z.array(z.string()) }) })
  async list() {
    const tags = await this.tags.list({ where: { articles: { some: {} } }, sort: '-id', limit: 100 });
    return { tags: tags.map(({ name }) => name) };
  }
}
