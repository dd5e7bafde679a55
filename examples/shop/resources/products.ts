import { ModelResource } from 'ravel/models';
import Products from '../models/products';

/** Filters, sorting, paging and GET /products/live all come from the model. */
export default class ProductsResource extends ModelResource(Products, {
  only: ['getAll', 'get'],
  live: true,
}) {
  constructor() {
    super('/products');
  }
}
