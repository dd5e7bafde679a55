import { authorize, before, invalidates } from 'ravel';
import { ModelResource } from 'ravel/models';
import Products from '../models/products';

/** The writes at /products. The reads beside them are open to all. */
@authorize({ role: 'admin' })
@before('audit')
@invalidates('sales')
export default class AdminResource extends ModelResource(Products, { only: ['post', 'patch', 'delete'] }) {
  constructor() {
    super('/products');
  }
}
