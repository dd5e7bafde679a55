import type { User } from 'ravel';
import { belongsTo, field, Model, type Where } from 'ravel/models';
import { forProfile, profileOf } from './users';

export default class Comments extends Model(
  'comments',
  { body: field.text(), articleId: field.int(), authorId: field.int() },
  {
    naming: 'snake_case',
    timestamps: true,
    relations: {
      article: belongsTo('articles', 'articleId', { onDelete: 'cascade' }),
      author: belongsTo('users', 'authorId'),
    },
  },
) {
  /** The newest 500 matches, as the viewer sees them. RealWorld has no pages of comments. */
  async view(where: Where<Comments>, viewer?: User) {
    const rows = await this.list({ where, sort: '-id', limit: 500, include: { author: forProfile(viewer) } });
    return rows.map((row) => ({ ...row, author: profileOf(row.author) }));
  }
}
