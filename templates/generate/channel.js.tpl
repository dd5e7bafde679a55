import { decorate } from 'ravel';
import { Channel, message } from 'ravel/sockets';

class {{className}} extends Channel {
  constructor() {
    super('{{path}}');
  }

  connect(ctx) {
    ctx.client.join('lobby');
  }

  say(ctx) {
    if (typeof ctx.data !== 'string') ctx.throw(400, 'Send text.');
    this.to('lobby').emit('said', ctx.data);
    return 'sent';
  }
}

export default decorate({{className}}, [], { say: [message('say')] });
