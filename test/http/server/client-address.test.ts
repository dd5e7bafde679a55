import assert from 'node:assert/strict';
import { SocketAddress } from 'node:net';
import fc from 'fast-check';
import { serveOne } from '../../support/app';

const port = fc.integer({ min: 1, max: 65535 });
const listOf = (item, length) => fc.array(item, { minLength: length, maxLength: length });

/** An IPv6 address as a proxy may write it: in either case, with a zone, brackets, a port or quotes. */
const decorated = (spellings) =>
  fc
    .tuple(fc.constantFrom(...spellings), fc.boolean(), fc.constantFrom('', '%eth0', '%25en1'), port)
    .chain(([spelling, isUpper, zone, number]) => {
      const host = (isUpper ? spelling.toUpperCase() : spelling) + zone;
      return fc.constantFrom(host, `[${host}]`, `[${host}]:${number}`, `"[${host}]:${number}"`);
    });

const ipv4 = fc.tuple(listOf(fc.nat(255), 4), port).chain(([bytes, number]) => {
  const address = bytes.join('.');
  const padded = bytes.map((byte) => String(byte).padStart(3, '0')).join('.');
  const hex = Buffer.from(bytes).toString('hex').replace(/^..../, '$&:');
  const written = fc.oneof(
    fc.constantFrom(
      address,
      padded,
      `${address}:${number}`,
      `${padded}:${number}`,
      `::ffff:${address}:${number}`,
    ),
    decorated([`::ffff:${address}`, `::ffff:${padded}`, `::ffff:${hex}`, `0:0:0:0:0:ffff:${hex}`]),
  );
  return fc.record({ address: fc.constant(address), written });
});

const ipv6 = listOf(fc.oneof(fc.constant(0), fc.nat(0xffff)), 7).chain((rest) => {
  const groups = [0x2001, ...rest].map((group) => group.toString(16));
  const { address } = new SocketAddress({ address: groups.join(':'), family: 'ipv6' });
  const padded = groups.map((group) => group.padStart(4, '0')).join(':');
  return fc.record({
    address: fc.constant(address),
    written: decorated([address, groups.join(':'), padded]),
  });
});

describe("a client's address", () => {
  async function asker(params = {}) {
    const site = await serveOne('GET', (ctx) => [ctx.ip, ...ctx.ips], { params });
    return async (written) => (await site.get('/x', { headers: { 'x-forwarded-for': written } })).json;
  }

  it('is the same however X-Forwarded-For writes it', async () => {
    const ask = await asker();
    await fc.assert(
      fc.asyncProperty(fc.oneof(ipv4, ipv6), async ({ address, written }) =>
        assert.deepEqual(await ask(`203.0.113.9, ${written}`), [address, address]),
      ),
      { seed: 12, numRuns: 300 },
    );
  });

  it('loses a port after a bare IPv6 address only where the port cannot be part of the address', async () => {
    const ask = await asker({ 'trust proxy': 4 });
    assert.deepEqual(
      (await ask('2001:db8::1:50001, 2001:db8:0:0:0:0:0:1:443, 2001:db8::1:443, unknown:80')).slice(1),
      ['2001:db8::1', '2001:db8::1', '2001:db8::1:443', 'unknown'],
    );
  });

  it('never fails a request, whatever the header holds', async () => {
    const ask = await asker();
    const junk = fc.string({ unit: fc.constantFrom(...'[]:."%f019 ', '::', '1.2.3.4'), maxLength: 12 });
    await fc.assert(
      fc.asyncProperty(junk, async (written) => assert.equal(typeof (await ask(written))[0], 'string')),
      { seed: 12, numRuns: 150 },
    );
  });

  it("is the socket's when no proxy is trusted", async () =>
    assert.deepEqual(await (await asker({ 'trust proxy': 0 }))('192.0.2.7:1'), ['127.0.0.1']));
});
