import { inject, Module, transaction } from 'ravel';
import OrderLines from '../models/order-lines';
import Orders from '../models/orders';
import Stock from './stock';

@inject(Stock, Orders, OrderLines)
export default class Checkout extends Module {
  constructor(
    private stock: Stock,
    private orders: Orders,
    private orderLines: OrderLines,
  ) {
    super();
  }

  /** If any line fails, the stock taken for the others goes back, and nobody hears of the order. */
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
    return { ...order, lines };
  }
}
