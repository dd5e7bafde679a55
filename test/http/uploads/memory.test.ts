import assert from 'node:assert/strict';
import { once } from 'node:events';
import http from 'node:http';
import { Readable } from 'node:stream';
import { folder, project } from '../../support/folder';
import { startNode } from '../../support/run';
import { until } from '../../support/wait';

const MIB = 1024 * 1024;

const APP = `
const { Ravel, Routes, decorate, mapping, multipart } = require('ravel');
class Uploads extends Routes {
  constructor() { super('/'); }
  put(ctx) { return { size: ctx.request.body.f.size, peak: process.resourceUsage().maxRSS * 1024 }; }
}
decorate(Uploads, [], { put: [mapping('PUT', '/'), multipart({ fileSize: '1gb', total: '1gb' })] });
const app = new Ravel().set('port', 0).set('host', '127.0.0.1').set('log level', 'none').routes(Uploads);
app.start().then(() => console.log(app.server.address().port));
`;

/** A server without Ravel, which drops each chunk as it comes. */
const BARE = `
const server = require('node:http').createServer((request, response) =>
  request.resume().on('end', () => response.end(JSON.stringify({ peak: process.resourceUsage().maxRSS * 1024 }))));
server.listen(0, '127.0.0.1', () => console.log(server.address().port));
`;

function* form(mebibytes) {
  yield '--B\r\nContent-Disposition: form-data; name="f"; filename="f"\r\n\r\n';
  const chunk = Buffer.alloc(MIB, 'x');
  for (let sent = 0; sent < mebibytes; sent++) yield chunk;
  yield '\r\n--B--\r\n';
}

/** Uploads 1 GiB to a new server. It gives the size that the server saw, and how far its peak memory rose. */
async function uploadTo(source) {
  const server = startNode(['app.js'], { cwd: project({ 'app.js': source }), env: { TMPDIR: folder() } });
  const port = Number(await until(() => server.stdout, 60_000));
  async function upload(mebibytes) {
    const headers = { 'content-type': 'multipart/form-data; boundary=B' };
    const request = Readable.from(form(mebibytes)).pipe(
      http.request({ host: '127.0.0.1', port, method: 'PUT', headers, agent: false }),
    );
    const [response] = await once(request, 'response');
    return JSON.parse(Buffer.concat(await response.toArray()));
  }
  const [small, large] = [await upload(0), await upload(1024)];
  return { size: large.size, extra: large.peak - small.peak };
}

describe('a large upload', () => {
  it('of 1 GiB takes under 50 MB of extra memory', async () => {
    const { size, extra } = await uploadTo(APP);
    assert.equal(size, 1024 * MIB);
    // Later Nodes let more dropped chunks gather before they collect them, so there a bare server's share is left out.
    const uncollected = parseInt(process.versions.node) >= 22 ? (await uploadTo(BARE)).extra : 0;
    assert.ok(extra - uncollected < 50e6, `It took ${extra} bytes, of which ${uncollected} are Node's own.`);
  }).timeout(180_000);
});
