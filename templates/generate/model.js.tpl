import { field, Model } from 'ravel/models';

export default class {{className}} extends Model('{{table}}', {
  name: field.string({ max: 80 }),
}) {}
