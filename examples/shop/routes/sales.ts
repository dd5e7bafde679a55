import { cache, doc, inject, mapping, Routes, validate } from 'ravel';
import { z } from 'zod';
import Products from '../models/products';

export default class SalesRoutes extends Routes {
  @inject(Products) products!: Products;

  constructor() {
    super('/sales');
  }

  /** Worked out once, and kept until an order or the admin's change is committed. */
  @mapping('GET', 'best')
  @doc({ summary: 'The three best sellers' })
  @cache({ tags: ['sales'], shared: true })
  @validate({ response: z.array(z.object({ name: z.string(), sold: z.int() })) })
  best() {
    return this.products.list({ where: { sold: { gt: 0 } }, sort: '-sold', limit: 3 });
  }
}
