// The floor: node:http with no routing.
const http = require('node:http');
const { created, itemOf, settings } = require('./common.cjs');

function send(res, status, value, ...headers) {
  const text = JSON.stringify(value);
  res.writeHead(status, [
    'Content-Type',
    'application/json; charset=utf-8',
    'Content-Length',
    Buffer.byteLength(text),
    ...headers,
  ]);
  res.end(text);
}

http
  .createServer((req, res) => {
    if (req.method === 'GET') return send(res, 200, itemOf(req.url.slice(req.url.lastIndexOf('/') + 1)));
    let text = '';
    req.on('data', (chunk) => (text += chunk));
    req.on('end', () => {
      const made = created(JSON.parse(text));
      send(res, 201, made, 'Location', `${req.url}/${made.id}`);
    });
  })
  .listen(settings.port, '127.0.0.1');
