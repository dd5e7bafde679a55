import { belongsTo, field, Model } from 'ravel/models';

export default class OrderLines extends Model(
  'order_lines',
  {
    orderId: field.int({ index: true }),
    productId: field.int({ index: true }),
    quantity: field.int({ min: 1 }),
    price: field.int({ min: 0 }), // What one cost at the time.
  },
  { relations: { product: belongsTo('products', 'productId') } },
) {}
