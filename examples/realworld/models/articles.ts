import { randomBytes } from 'node:crypto';
import type { User } from 'ravel';
import { belongsTo, field, manyToMany, Model, type Where } from 'ravel/models';
import { ApiError } from '../errors';
import { forProfile, onlyViewer, profileOf } from './users';

export default class Articles extends Model(
  'articles',
  {
    slug: field.string({ unique: true }),
    title: field.string(),
    description: field.text(),
    body: field.text(),
    authorId: field.int({ hidden: true, index: true }),
  },
  {
    naming: 'snake_case',
    timestamps: true,
    relations: {
      author: belongsTo('users', 'authorId'),
      tags: manyToMany('tags', { through: 'taggings', from: 'articleId', to: 'tagId' }),
      favorites: manyToMany('users', { through: 'favorites', from: 'articleId', to: 'userId' }),
    },
  },
) {
  async bySlug(slug: string) {
    const article = await this.find({ slug }, { select: ['title', 'authorId'] });
    if (!article) throw new ApiError(404, 'article', 'not found');
    return article;
  }

  /** The newest matches, as the viewer sees them. It takes five queries, however many there are. */
  async view(where: Where<Articles>, viewer?: User, page?: { limit: number; offset: number }) {
    const rows = await this.list({
      ...page,
      where,
      sort: '-id',
      withCount: ['favorites'],
      include: { author: forProfile(viewer), tags: { sort: 'name' }, favorites: onlyViewer(viewer) },
    });
    return rows.map((row) => ({
      ...row,
      author: profileOf(row.author),
      tagList: row.tags.map(({ name }) => name),
      favorited: row.favorites.length > 0,
    }));
  }
}

/** The title's words, with a random ending, so that articles may share a title even if they are written at once. */
export function slugFor(title: string) {
  const words = title.toLowerCase().match(/[\p{L}\p{M}\p{N}]+/gu) ?? ['article'];
  const start = [...words.join('-')].slice(0, 100).join('');
  return `${start}-${randomBytes(6).toString('hex')}`;
}

declare module 'ravel/models' {
  interface Tables {
    articles: Articles;
  }
}
