import { field, manyToMany, Model } from 'ravel/models';

export default class Tags extends Model(
  'tags',
  { name: field.string({ max: 60, unique: true }) },
  {
    naming: 'snake_case',
    relations: { articles: manyToMany('articles', { through: 'taggings', from: 'tagId', to: 'articleId' }) },
  },
) {
  /** Makes the tags that are new. Taking them in one order keeps two requests from deadlocking. */
  async idsOf(names: string[]) {
    const values = [...new Set(names)].sort().map((name) => ({ name }));
    return (await this.create(values, { onConflict: ['name'] })).map(({ id }) => id);
  }
}

declare module 'ravel/models' {
  interface Tables {
    tags: Tags;
  }
}
