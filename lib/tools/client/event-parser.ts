export interface EventHandlers {
  event(name: string, data: string): void;
  comment(text: string): void;
  retry(ms: number): void;
}

/** Parses server-sent events. The returned function takes the text in pieces of any size. */
export function eventParser(handlers: EventHandlers): (text: string) => void {
  let rest = '';
  let endedWithReturn = false;
  let name = '';
  let data: string[] = [];

  function readLine(line: string): void {
    if (line === '') {
      if (data.length > 0) handlers.event(name || 'message', data.join('\n'));
      [name, data] = ['', []];
      return;
    }
    const colon = line.includes(':') ? line.indexOf(':') : line.length;
    const field = line.slice(0, colon);
    const value = line.slice(line[colon + 1] === ' ' ? colon + 2 : colon + 1);
    if (field === '') handlers.comment(value);
    else if (field === 'event') name = value;
    else if (field === 'data') data.push(value);
    else if (field === 'retry' && /^\d+$/.test(value)) handlers.retry(Number(value));
  }

  return (text) => {
    if (text === '') return;
    // A CRLF may be split between two pieces.
    const lines = (endedWithReturn ? text.replace(/^\n/, '') : text).split(/\r\n|\r|\n/);
    endedWithReturn = text.endsWith('\r');
    lines[0] = rest + (lines[0] as string);
    rest = lines.pop() as string;
    lines.forEach(readLine);
  };
}
