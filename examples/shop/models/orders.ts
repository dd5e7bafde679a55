import { field, hasMany, Model } from 'ravel/models';

export default class Orders extends Model(
  'orders',
  {
    userId: field.int({ index: true }),
    total: field.int({ min: 0 }),
  },
  { timestamps: true, relations: { lines: hasMany('order_lines', 'orderId') } },
) {}
