// The text that carries events between replicas. A message is the sender's id, a space and the message's number,
// and then a line for each event: its name as JSON, a tab, and its payload as JSON. An event with context values
// has a line before it, named CONTEXT. Release 1.1 skips that line, as an event that it has no listener for.
import type { ContextValues } from '../../core/unit-of-work';

const CONTEXT = 'ravel.context.v1';

export interface RelayedEvent {
  readonly name: string;
  /** Valid JSON, or '' for no payload. */
  readonly json: string;
  readonly values: ContextValues | undefined;
}

export interface Message {
  readonly sender: string;
  /** Release 1.0 doesn't number its messages. */
  readonly sequence: number | undefined;
  /** Each is read when it is reached, since a listener of one event may add a listener for the next. */
  readonly events: Iterable<RelayedEvent>;
}

const lineOf = (name: string, json: string): string => `\n${JSON.stringify(name)}\t${json}`;

/** An event's lines, which must go into one message. */
export function encodeEvent({ name, json, values }: RelayedEvent): string {
  const context = values ? lineOf(CONTEXT, JSON.stringify(values)) : '';
  return context + lineOf(name, json);
}

export const encodeMessage = (sender: string, sequence: number, lines: string): string =>
  `${sender} ${sequence}${lines}`;

function* decodeEvents(lines: string[], isWanted: (name: string) => boolean): Generator<RelayedEvent> {
  let previous: { name: string; json: string } | undefined;
  for (const line of lines) {
    const context = previous?.name === CONTEXT ? previous.json : undefined;
    previous = undefined;
    try {
      const tab = line.indexOf('\t');
      const name = JSON.parse(line.slice(0, Math.max(tab, 0))) as string;
      const json = line.slice(tab + 1);
      previous = { name, json };
      if (name === CONTEXT || !isWanted(name)) continue;
      if (json !== '') JSON.parse(json);
      const values = context === undefined ? undefined : (JSON.parse(context) as ContextValues);
      yield { name, json, values };
    } catch {
      // Anything may be published on a channel. The other lines may still be good.
    }
  }
}

/** Leaves out the events that aren't wanted, and those that can't be read. */
export function decodeMessage(text: string, isWanted: (name: string) => boolean): Message {
  const [head = '', ...lines] = text.split('\n');
  const [sender = '', sequence] = head.split(' ');
  return { sender, sequence: sequence ? Number(sequence) : undefined, events: decodeEvents(lines, isWanted) };
}
