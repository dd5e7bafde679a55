import { internalsOf } from '../../support/internals';

export const never = () => new Promise(() => {});
export const ignore = () => {};

/** A deadline that no test reaches by waiting. `expire` makes it pass, so a test chooses the moment. */
export const DISTANT = 600_000;

export function expire(app, ctx) {
  const { Unavailable } = require('ravel').ApplicationError;
  internalsOf(app).deadlines.cancel(ctx, new Unavailable('Too late.'));
}

/** Collects the messages of one of an app's diagnostics channels. */
export function subscribe(app, name) {
  const messages = [];
  internalsOf(app)
    .diagnostics.channel(name)
    .subscribe((message) => messages.push(message));
  return messages;
}
