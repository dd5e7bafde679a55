import { allowAnonymous, inject, mapping, Routes, transaction, validate } from 'ravel';
import type { AuthenticatedContext, Context } from 'ravel';
import { z } from 'zod';
import { ApiError } from '../errors';
import Articles from '../models/articles';
import Comments from '../models/comments';
import { profile, text, timestamps } from '../schemas';

const params = z.object({ slug: z.string() });
const draft = z.object({ body: text(10_000) });
const comment = draft.extend({ id: z.int(), ...timestamps, author: profile });

const list = { params, response: z.object({ comments: z.array(comment) }) };
const create = { params, body: z.object({ comment: draft }), response: z.object({ comment }) };
const remove = { params: params.extend({ id: z.int32() }) };

export default class CommentRoutes extends Routes {
  @inject(Articles) articles!: Articles;
  @inject(Comments) comments!: Comments;

  constructor() {
    super('/articles/:slug/comments');
  }

  @mapping('GET')
  @allowAnonymous
  @validate(list)
  async list(ctx: Context<typeof list>) {
    const { id: articleId } = await this.articles.bySlug(ctx.input.params.slug);
    return { comments: await this.comments.view({ articleId }, ctx.user) };
  }

  @mapping('POST')
  @validate(create)
  @transaction
  async create(ctx: AuthenticatedContext<typeof create>) {
    const { id: articleId } = await this.articles.bySlug(ctx.input.params.slug);
    const { id } = await this.comments.create({
      ...ctx.input.body.comment,
      articleId,
      authorId: ctx.user.id,
    });
    const [comment] = await this.comments.view({ id }, ctx.user);
    return { comment };
  }

  @mapping('DELETE', ':id')
  @validate(remove)
  @transaction
  async remove(ctx: AuthenticatedContext<typeof remove>) {
    const { id: articleId } = await this.articles.bySlug(ctx.input.params.slug);
    const comment = await this.comments.find({ id: ctx.input.params.id, articleId });
    if (!comment) throw new ApiError(404, 'comment', 'not found');
    if (comment.authorId !== ctx.user.id) throw new ApiError(403, 'comment', 'forbidden');
    await this.comments.delete(comment.id);
  }
}
