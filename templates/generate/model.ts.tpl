import { field, Model } from 'ravel/models';

export default class {{className}} extends Model('{{table}}', {
  name: field.string({ max: 80 }),
}) {}

// Gives its types to other models that include it.
declare module 'ravel/models' {
  interface Tables {
    {{table}}: {{className}};
  }
}
