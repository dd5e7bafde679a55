import { command, keyword, type Commands } from './arguments';
import { matches } from './glob';

/** One client's subscriptions. */
export interface Subscriber {
  readonly channels: Set<string>;
  readonly patterns: Set<string>;
  hear(event: 'message' | 'pmessage', ...parts: string[]): void;
}

/** Publish and subscribe, among the clients of one in-process store. */
export class Channels {
  readonly subscribers = new Set<Subscriber>();

  readonly commands: Commands = {
    publish: command(2, 2, (_, channel, message) => this.#publish(channel, message)),
    pubsub: command(1, Infinity, (_, question, ...args) => {
      const all = (kind: 'channels' | 'patterns'): string[] =>
        [...this.subscribers].flatMap((each) => [...each[kind]]);
      switch (keyword(question, 'CHANNELS', 'NUMSUB', 'NUMPAT')) {
        case 'CHANNELS':
          return [...new Set(all('channels'))].filter((channel) => matches(args[0] ?? '*', channel));
        case 'NUMSUB':
          return args.flatMap((channel) => [
            channel,
            all('channels').filter((each) => each === channel).length,
          ]);
        case 'NUMPAT':
          return new Set(all('patterns')).size;
      }
    }),
  };

  /** Runs SUBSCRIBE, UNSUBSCRIBE or their pattern forms, and gives the number of subscriptions that the client then has. */
  change(subscriber: Subscriber, name: string, args: readonly string[]): number {
    const names = name.startsWith('p') ? subscriber.patterns : subscriber.channels;
    const isLeaving = name.includes('unsubscribe');
    if (isLeaving && args.length === 0) names.clear();
    for (const each of args) {
      if (isLeaving) names.delete(each);
      else names.add(each);
    }
    const total = subscriber.channels.size + subscriber.patterns.size;
    if (total > 0) this.subscribers.add(subscriber);
    else this.subscribers.delete(subscriber);
    return total;
  }

  #publish(channel: string, message: string): number {
    let heard = 0;
    for (const subscriber of this.subscribers) {
      const patterns = [...subscriber.patterns].filter((pattern) => matches(pattern, channel));
      const isDirect = subscriber.channels.has(channel);
      if (isDirect) subscriber.hear('message', channel, message);
      for (const pattern of patterns) subscriber.hear('pmessage', pattern, channel, message);
      heard += Number(isDirect) + patterns.length;
    }
    return heard;
  }
}
