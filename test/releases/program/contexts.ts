// The same program on the current build, where a request's headers give it a plain and an isolating context.
import { defineContext, defineStep } from 'ravel';
import app from './work';

const locale = defineContext<string>('locale');
const shop = defineContext<string>('shop', { isolates: true });

const fromHeaders = defineStep('contexts', { at: 'first' }, () => (ctx, next) => {
  return locale.run(ctx.get('x-locale') || undefined, () => shop.run(ctx.get('x-shop') || undefined, next));
});

export default app.decorateRoutes(fromHeaders());
