import {
  authenticated,
  doc,
  idempotent,
  inject,
  invalidates,
  mapping,
  transaction,
  validate,
  type Context,
} from 'ravel';
import { ModelResource } from 'ravel/models';
import { z } from 'zod';
import Orders from '../models/orders';
import Checkout from '../modules/checkout';

const line = z.object({ productId: z.int32().min(1), quantity: z.int().min(1).max(99) });

const placeOrder = {
  body: z.object({ lines: z.array(line).min(1).max(20) }),
  response: z.object({ id: z.int(), total: z.int(), lines: z.array(line.extend({ price: z.int() })) }),
};

/** Each customer sees only their own orders. */
@authenticated
export default class OrdersResource extends ModelResource(Orders, {
  only: ['getAll', 'get'],
  owner: 'userId',
  include: ['lines.product'],
}) {
  @inject(Checkout) checkout!: Checkout;

  constructor() {
    super('/orders');
  }

  @mapping('POST')
  @doc({ summary: 'Place an order', description: 'If any line is short of stock, the answer is 409.' })
  @validate(placeOrder)
  @idempotent // A client that sends an Idempotency-Key may repeat the request, and still places one order.
  @transaction({ isolation: 'read committed' })
  @invalidates('sales')
  place(ctx: Context<typeof placeOrder>) {
    return this.checkout.place(ctx.user!.id, ctx.input.body.lines);
  }
}
