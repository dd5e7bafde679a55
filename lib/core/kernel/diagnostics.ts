/** What features report, by channel. Nothing in it comes from a client, so any of it can be a metric's label. */
export interface DiagnosticMessages {
  /** A transaction has got its connection, or has given up waiting for one. */
  'connection wait': { provider: string; ms: number };
  rollback: { providers: readonly string[] };
  /** A transaction is about to run again after a deadlock or a serialisation failure. */
  retry: { providers: readonly string[] };
  /** `route` is the endpoint's name. */
  'cache lookup': { route: string; isHit: boolean };
  /** Work was turned away with a 503 for want of capacity. */
  overload: { resource: 'connections' | 'bodies' | 'streams' };
}

/** One kind of report. Publishers check `hasSubscribers` first, so that an unobserved app builds no message. */
export class DiagnosticsChannel<Message> {
  readonly #subscribers: ((message: Message) => void)[] = [];
  hasSubscribers = false;

  subscribe(subscriber: (message: Message) => void): void {
    this.#subscribers.push(subscriber);
    this.hasSubscribers = true;
  }

  publish(message: Message): void {
    for (const subscriber of this.#subscribers) subscriber(message);
  }
}

/** One value of a gauge. Its labels must come from a small, fixed set, and never from a client. */
export interface Measurement {
  readonly value: number;
  readonly labels?: Readonly<Record<string, string>>;
}

/** A quantity that is read whenever the app's telemetry collects, such as the number of open sockets. */
export interface Gauge {
  readonly name: string;
  /** As OpenTelemetry writes it: `s`, `By`, `{socket}`. */
  readonly unit: string;
  readonly description: string;
  measure(): readonly Measurement[] | Promise<readonly Measurement[]>;
}

/** The headers that continue a trace, such as `traceparent`. */
export type TraceCarrier = Readonly<Record<string, string>>;

/** Records spans. The telemetry feature supplies it, so that no other feature imports a tracing library. */
export interface Tracer {
  /** Runs the work in a span of its own, which ends when the work settles. */
  span<T>(
    name: string,
    attributes: Record<string, string | number | boolean>,
    work: () => Promise<T>,
  ): Promise<T>;
  /** The caller's trace, to store with work that will run later. */
  carrier(): TraceCarrier | undefined;
  /** Runs housekeeping, such as polling, so that it makes no spans and belongs to no trace. */
  untraced<T>(work: () => T): T;
}

/**
 * Where features report what they do, and telemetry listens. Node's own diagnostics channels are not used
 * because they belong to the process, and two apps share nothing.
 */
export class Diagnostics {
  readonly #channels = new Map<string, DiagnosticsChannel<never>>();

  /** Set in `prepare`, when the app is being traced. */
  tracer: Tracer | undefined;

  channel<Name extends keyof DiagnosticMessages>(name: Name): DiagnosticsChannel<DiagnosticMessages[Name]> {
    if (!this.#channels.has(name)) this.#channels.set(name, new DiagnosticsChannel());
    return this.#channels.get(name) as unknown as DiagnosticsChannel<DiagnosticMessages[Name]>;
  }
}
