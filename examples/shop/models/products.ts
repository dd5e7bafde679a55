import { field, Model } from 'ravel/models';

export default class Products extends Model(
  'products',
  {
    name: field.string({ min: 1, max: 60, unique: true }),
    hue: field.int({ min: 0, max: 360, default: 25 }),
    price: field.int({ min: 0, max: 100_000 }), // In cents.
    stock: field.int({ min: 0, max: 100_000, default: 0 }),
    sold: field.int({ default: 0, readOnly: true }),
  },
  { timestamps: true },
) {}
