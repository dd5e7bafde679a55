import * as builtIns from '../../dist/lib/app/built-ins';

/** An app's kernel and built-in features, for what no public member shows. */
export const internalsOf = (app) => builtIns.internalsOf(app, 'A test');
