import { allowAnonymous, inject, mapping, Routes, status, transaction, validate } from 'ravel';
import type { AuthenticatedContext, Context, User } from 'ravel';
import { attach, detach, type Where } from 'ravel/models';
import { z } from 'zod';
import { ApiError } from '../errors';
import Articles, { slugFor } from '../models/articles';
import Tags from '../models/tags';
import Users from '../models/users';
import { profile, text, timestamps } from '../schemas';

const draft = z.object({
  title: text(255),
  description: text(2000),
  body: text(100_000),
  tagList: z.array(text(60)).max(20, 'has too many tags').optional(),
});
const article = draft.required().extend({
  slug: z.string(),
  ...timestamps,
  favorited: z.boolean(),
  favoritesCount: z.int(),
  author: profile,
});
const page = z.object({ limit: z.int().min(1).max(100).default(20), offset: z.int32().min(0).default(0) });
const filters = z.object({ tag: z.string(), author: z.string(), favorited: z.string() }).partial();
const list = z.object({ articles: z.array(article.omit({ body: true })), articlesCount: z.int() });

const feed = { query: page, response: list };
const search = { ...feed, query: page.extend(filters.shape) };
const one = { params: z.object({ slug: z.string() }), response: z.object({ article }) };
const create = { body: z.object({ article: draft }), response: one.response };
const edit = { ...one, body: z.object({ article: draft.partial() }) };

export default class ArticleRoutes extends Routes {
  @inject(Articles) articles!: Articles;
  @inject(Tags) tags!: Tags;
  @inject(Users) users!: Users;

  constructor() {
    super('/articles');
  }

  @mapping('GET')
  @allowAnonymous
  @validate(search)
  search(ctx: Context<typeof search>) {
    const { tag, author, favorited, ...page } = ctx.input.query;
    const where: Where<Articles> = {};
    if (tag) where.tags = { some: { name: tag } };
    if (author) where.author = { username: author };
    if (favorited) where.favorites = { some: { username: favorited } };
    return this.#many(where, ctx.user, page);
  }

  @mapping('GET', 'feed')
  @validate(feed)
  feed(ctx: AuthenticatedContext<typeof feed>) {
    return this.#many({ author: { followers: { some: { id: ctx.user.id } } } }, ctx.user, ctx.input.query);
  }

  @mapping('GET', ':slug')
  @allowAnonymous
  @validate(one)
  show(ctx: Context<typeof one>) {
    return this.#one(ctx.input.params, ctx.user);
  }

  @mapping('POST')
  @validate(create)
  @transaction
  async create(ctx: AuthenticatedContext<typeof create>) {
    const { tagList = [], ...fields } = ctx.input.body.article;
    const tags = attach(await this.tags.idsOf(tagList));
    const slug = slugFor(fields.title);
    const { id } = await this.articles.create({ ...fields, slug, tags, authorId: ctx.user.id });
    return this.#one({ id }, ctx.user);
  }

  @mapping('PUT', ':slug')
  @validate(edit)
  @transaction
  async edit(ctx: AuthenticatedContext<typeof edit>) {
    const { id, title: oldTitle } = await this.#own(ctx.input.params.slug, ctx.user);
    const { tagList, title = oldTitle, ...fields } = ctx.input.body.article;
    const tags = tagList && attach(await this.tags.idsOf(tagList), { replace: true });
    const slug = title === oldTitle ? undefined : slugFor(title);
    await this.articles.update(id, { ...fields, title, slug, tags });
    return this.#one({ id }, ctx.user);
  }

  @mapping('DELETE', ':slug')
  @validate({ params: one.params })
  @transaction
  async remove(ctx: AuthenticatedContext<typeof one>) {
    await this.articles.delete((await this.#own(ctx.input.params.slug, ctx.user)).id);
  }

  @mapping('POST', ':slug/favorite')
  @mapping('DELETE', ':slug/favorite')
  @status(200)
  @validate(one)
  @transaction
  async favorite(ctx: AuthenticatedContext<typeof one>) {
    const { id } = await this.articles.bySlug(ctx.input.params.slug);
    await this.users.update(ctx.user.id, { favorites: (ctx.method === 'POST' ? attach : detach)([id]) });
    return this.#one({ id }, ctx.user);
  }

  async #own(slug: string, user: User) {
    const article = await this.articles.bySlug(slug);
    if (article.authorId !== user.id) throw new ApiError(403, 'article', 'forbidden');
    return article;
  }

  async #one(where: Where<Articles>, viewer?: User) {
    const [article] = await this.articles.view(where, viewer);
    if (!article) throw new ApiError(404, 'article', 'not found');
    return { article };
  }

  async #many(where: Where<Articles>, viewer: User | undefined, range: z.infer<typeof page>) {
    const articles = await this.articles.view(where, viewer, range);
    return { articles, articlesCount: await this.articles.count(where) };
  }
}
