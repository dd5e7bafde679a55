interface Cookie {
  name: string;
  value: string;
  path: string;
  expiresAt: number;
}

function pairOf(text: string): [name: string, value: string] {
  const [name = '', ...value] = text.split('=');
  return [name.trim(), value.join('=').trim()];
}

function expiryOf(attributes: ReadonlyMap<string, string>): number {
  const maxAge = attributes.get('max-age') ?? '';
  if (/^-?\d+$/.test(maxAge)) return Date.now() + Number(maxAge) * 1000;
  const expires = Date.parse(attributes.get('expires') ?? '');
  return Number.isNaN(expires) ? Infinity : expires;
}

const covers = ({ path }: Cookie, requested: string): boolean =>
  requested === path || requested.startsWith(path.endsWith('/') ? path : `${path}/`);

/** The cookies of one server. Paths and expiry count; `Domain` and `Secure` mean nothing on loopback. */
export class CookieJar {
  readonly #cookies = new Map<string, Cookie>();

  /** Takes the `Set-Cookie` lines of the answer to a request for `requested`, a path. */
  keep(lines: readonly string[], requested: string): void {
    for (const line of lines) {
      const [[name, value] = ['', ''], ...rest] = line.split(';').map(pairOf);
      const attributes = new Map(rest.map(([key, text]) => [key.toLowerCase(), text]));
      const given = attributes.get('path');
      const path = given?.startsWith('/') ? given : requested.slice(0, requested.lastIndexOf('/')) || '/';
      if (name) this.#cookies.set(`${name};${path}`, { name, value, path, expiresAt: expiryOf(attributes) });
    }
  }

  /** The `Cookie` header for a path. Cookies in `own`, the caller's header, win over the jar's. */
  headerFor(requested: string, own: string | null): string {
    const taken = new Set(own?.split(';').map((each) => pairOf(each)[0]));
    const pairs = [...this.#cookies.values()]
      .filter(
        (cookie) => cookie.expiresAt > Date.now() && covers(cookie, requested) && !taken.has(cookie.name),
      )
      .sort((one, other) => other.path.length - one.path.length)
      .map(({ name, value }) => `${name}=${value}`);
    return (own ? [own, ...pairs] : pairs).join('; ');
  }
}
