import { isIPv6 } from 'node:net';

const DOTTED_QUAD = /(?<=^|:)\d{1,3}(?:\.\d{1,3}){3}$/;
const IPV4_MAPPED = /^::ffff:([\da-f]{1,4}):([\da-f]{1,4})$/;

/** Zeros that pad the numbers of an IPv4 address are dropped. They don't make the numbers octal. */
const unpadded = (host: string): string =>
  host.replace(DOTTED_QUAD, (quad) => quad.split('.').map(Number).join('.'));

/** The RFC 5952 form of an IPv6 address, or the IPv4 address that it maps. Otherwise `undefined`. */
function canonicalIPv6(host: string): string | undefined {
  const address = unpadded(host.replace(/%.*/s, ''));
  if (!isIPv6(address)) return undefined;
  const shortest = new URL(`http://[${address}]`).hostname.slice(1, -1);
  const groups = IPV4_MAPPED.exec(shortest)
    ?.slice(1)
    .map((group) => parseInt(group, 16));
  return groups ? groups.flatMap((group) => [group >> 8, group & 255]).join('.') : shortest;
}

/**
 * One spelling for an entry of X-Forwarded-For, so that a client is one client however a proxy writes its
 * address. Quotes, brackets, the port and the zone are dropped. An entry that is no address, such as
 * `unknown`, loses only its port.
 */
export function canonicalAddress(entry: string): string {
  const written = entry.replace(/^"(.*)"$/s, '$1');
  const bracketed = /^\[([^\]]*)\](?::\d*)?$/.exec(written)?.[1];
  if (bracketed !== undefined) return canonicalIPv6(bracketed) ?? unpadded(bracketed);
  const withoutPort = written.replace(/:\d*$/, '');
  if (!withoutPort.includes(':')) return unpadded(withoutPort);
  // Without brackets, the last number is a port only if the whole entry is not an address by itself.
  return canonicalIPv6(written) ?? canonicalIPv6(withoutPort) ?? entry;
}
