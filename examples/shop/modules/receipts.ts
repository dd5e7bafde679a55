import { inject, Module } from 'ravel';
import { job } from 'ravel/jobs';
import Orders from '../models/orders';
import Users from '../models/users';

export default class Receipts extends Module {
  @inject(Orders) orders!: Orders;
  @inject(Users) users!: Users;

  /** The order's own commit stores this job, so a crash can't lose it. If it throws, it is tried again later. */
  @job({ queue: 'mail' })
  async send({ orderId }: { orderId: number }) {
    const order = await this.orders.get(orderId);
    const customer = await this.users.get(order.userId);
    await this.deliver(
      customer.name,
      `Thank you for order ${order.id}, of €${(order.total / 100).toFixed(2)}.`,
    );
  }

  /** The shop has no mail server, so its receipts go to the log. docs/recipes/mail.md sends real mail. */
  deliver(to: string, text: string): void | Promise<void> {
    this.log.info('To %s: %s', to, text);
  }
}
