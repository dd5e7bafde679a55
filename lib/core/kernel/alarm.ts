import { AsyncResource } from 'node:async_hooks';

/** The alarms that share one timer, as a binary heap with the earliest first. */
class AlarmQueue {
  readonly #ms: number;
  readonly #heap: Alarm[] = [];
  #timer: NodeJS.Timeout | undefined;
  /** When the timer fires. The alarm that it was set for has usually been cleared by then. */
  #timerDueAt = Infinity;

  constructor(ms: number) {
    this.#ms = ms;
  }

  add(alarm: Alarm): void {
    this.#heap.push(alarm);
    this.#settle(alarm, this.#heap.length - 1);
    if (alarm.dueAt < this.#timerDueAt) this.#setTimer(performance.now());
  }

  remove(alarm: Alarm): void {
    const last = this.#heap.pop() as Alarm;
    if (last !== alarm) this.#settle(last, alarm.index);
    alarm.index = -1;
    if (this.#heap.length > 0) return;
    clearTimeout(this.#timer);
    queues.delete(this.#ms);
  }

  #setTimer(now: number): void {
    clearTimeout(this.#timer);
    this.#timerDueAt = (this.#heap[0] as Alarm).dueAt;
    this.#timer = setTimeout(() => this.#ringDue(), Math.ceil(this.#timerDueAt - now));
  }

  #ringDue(): void {
    // Node may fire a timer a fraction of a millisecond early by this clock.
    const now = Math.max(performance.now(), this.#timerDueAt);
    try {
      for (let first = this.#heap[0]; first && first.dueAt <= now; first = this.#heap[0]) first.ring();
    } finally {
      if (this.#heap.length > 0) this.#setTimer(now);
    }
  }

  /** Puts an alarm in the heap's place `start`, and moves it up or down to where it belongs. */
  #settle(alarm: Alarm, start: number): void {
    const heap = this.#heap;
    let index = start;
    for (let next = this.#placeToSwap(alarm, index); next >= 0; next = this.#placeToSwap(alarm, index)) {
      const other = heap[next] as Alarm;
      heap[index] = other;
      other.index = index;
      heap[next] = alarm;
      index = next;
    }
    heap[index] = alarm;
    alarm.index = index;
  }

  /** The place of a parent that is due later than the alarm, or of a child that is due sooner, or -1. */
  #placeToSwap({ dueAt }: Alarm, index: number): number {
    const parent = (index - 1) >> 1;
    if (index > 0 && this.#dueAt(parent) > dueAt) return parent;
    const left = 2 * index + 1;
    const child = this.#dueAt(left + 1) < this.#dueAt(left) ? left + 1 : left;
    return this.#dueAt(child) < dueAt ? child : -1;
  }

  #dueAt(index: number): number {
    return index < this.#heap.length ? (this.#heap[index] as Alarm).dueAt : Infinity;
  }
}

/** By the length of the time limit. A queue lasts only while it has an alarm, so an idle app has no timer. */
const queues = new Map<number, AlarmQueue>();

/**
 * Calls `target.expire()` at `dueAt`, by `performance.now()`. Time limits of the same length share one timer.
 * As with a timer of its own, the call is made in the async context in which the alarm was set.
 */
export class Alarm extends AsyncResource {
  readonly #queue: AlarmQueue;
  readonly #target: { expire(): void };

  readonly dueAt: number;
  /** Its place in the queue, or -1 once it has rung or been cleared. */
  index = -1;

  constructor(ms: number, dueAt: number, target: { expire(): void }) {
    super('RavelDeadline');
    this.dueAt = dueAt;
    this.#target = target;
    let queue = queues.get(ms);
    if (!queue) {
      queue = new AlarmQueue(ms);
      queues.set(ms, queue);
    }
    this.#queue = queue;
    queue.add(this);
  }

  clear(): void {
    if (this.index >= 0) this.#queue.remove(this);
  }

  ring(): void {
    this.clear();
    this.runInAsyncScope(() => this.#target.expire());
  }
}
