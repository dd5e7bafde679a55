/** Whether the work settled within `ms`. It rejects if the work does so in time. */
export async function settlesWithin(ms: number, work: unknown): Promise<boolean> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<boolean>((resolve) => (timer = setTimeout(resolve, ms, false)));
  try {
    return await Promise.race([Promise.resolve(work).then(() => true), late]);
  } finally {
    clearTimeout(timer);
  }
}

/** A time limit that several steps share. Each step gets at least `grace` milliseconds, however late the one before it was. */
export class SharedTimeLimit {
  readonly #end: number;
  readonly #grace: number;

  constructor(ms: number, grace: number) {
    this.#end = performance.now() + ms;
    this.#grace = grace;
  }

  /** The milliseconds that a step beginning now may take. */
  get allowance(): number {
    return Math.max(Math.ceil(this.#end - performance.now()), this.#grace);
  }
}
