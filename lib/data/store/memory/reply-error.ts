import { ReplyError } from 'ioredis';

/** An error as ioredis reports one from a real server. */
export const replyError = (message: string): Error => new (ReplyError as ErrorConstructor)(message);
