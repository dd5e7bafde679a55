import { inject, Module, transaction } from 'ravel';
import { Jobs } from 'ravel/jobs';
import OrderLines from '../models/order-lines';
import Orders from '../models/orders';
import Receipts from './receipts';
import Stock from './stock';

@inject(Stock, Orders, OrderLines, Jobs)
export default class Checkout extends Module {
  constructor(
    private stock: Stock,
    private orders: Orders,
    private orderLines: OrderLines,
    private jobs: Jobs,
  ) {
    super();
  }

  /** If any line fails, the stock taken for the others goes back, nobody hears of the order, and no receipt is sent. */
  @transaction
  async place(userId: number, wanted: { productId: number; quantity: number }[]) {
    const lines = [];
    // Every order locks its products in the same sequence, so no two can wait for each other.
    for (const { productId, quantity } of wanted.toSorted((a, b) => a.productId - b.productId)) {
      const { price } = await this.stock.take(productId, quantity);
      lines.push({ productId, quantity, price });
    }
    const total = lines.reduce((sum, { price, quantity }) => sum + price * quantity, 0);
    const order = await this.orders.create({ userId, total });
    await this.orderLines.create(lines.map((line) => ({ ...line, orderId: order.id })));
    await this.jobs.add(Receipts, 'send', { orderId: order.id });
    return { ...order, lines };
  }
}
