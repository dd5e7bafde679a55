import { Channel, message, type ChannelContext } from 'ravel/sockets';

export default class {{className}} extends Channel {
  constructor() {
    super('{{path}}');
  }

  connect(ctx: ChannelContext) {
    void ctx.client.join('lobby');
  }

  @message('say')
  say(ctx: ChannelContext) {
    if (typeof ctx.data !== 'string') ctx.throw(400, 'Send text.');
    this.to('lobby').emit('said', ctx.data);
    return 'sent';
  }
}
