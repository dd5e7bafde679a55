import { createHash } from 'node:crypto';
import { joinPaths, type Http, type RouterEntry } from '../server';
import { SCRIPT, STREAM_PANEL, STYLE } from './page-script';
import type { OpenApiDocument } from './types';

/** Stops the page from loading anything from another server, such as an image in a description. */
const CONTENT_SECURITY_POLICY =
  "default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'; frame-ancestors 'self'";

const SWAGGER_FILES = ['swagger-ui.css', 'swagger-ui-bundle.js', 'favicon-32x32.png'];

/** The build puts Swagger UI's files into one JSON module, so that a bundler takes them along. */
function swaggerFile(name: string): Buffer {
  const files = require('./swagger-ui/files.json') as Record<string, string>;
  return Buffer.from(files[name] as string, 'base64');
}

const escapeHtml = (text: string): string => text.replace(/[&<>"']/g, (char) => `&#${char.charCodeAt(0)};`);

function page(title: string, base: string, documentPath: string): string {
  const file = (name: string): string => escapeHtml(joinPaths(base, name));
  return `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${escapeHtml(title)}</title>
<link rel="icon" href="${file('favicon-32x32.png')}">
<link rel="stylesheet" href="${file('swagger-ui.css')}">
<style>${STYLE}</style>
</head>
<body>
<div id="docs" data-url="${escapeHtml(joinPaths(documentPath))}"></div>
${STREAM_PANEL}
<script src="${file('swagger-ui-bundle.js')}"></script>
<script src="${file('start.js')}"></script>
</body>
</html>
`;
}

/** Serves contents that are made on the first request, and then never change. */
function staticRoute(
  parameter: string,
  path: string,
  type: string,
  make: () => string | Buffer,
): RouterEntry {
  let cached: { body: string | Buffer; etag: string } | undefined;
  return {
    verb: 'GET',
    path,
    where: `the '${parameter}' parameter`,
    handler(ctx) {
      if (!cached) {
        const body = make();
        cached = { body, etag: `W/"${createHash('sha256').update(body).digest('base64url')}"` };
      }
      ctx.type = type;
      ctx.set({ ETag: cached.etag, 'Cache-Control': 'no-cache', 'X-Content-Type-Options': 'nosniff' });
      if (type === 'html') ctx.set('Content-Security-Policy', CONTENT_SECURITY_POLICY);
      ctx.body = cached.body;
      if (ctx.fresh) ctx.status = 304;
    },
  };
}

/** The routes of the document and the page. With no `documentPath`, the document is served below the page's path. */
export function pagesFor(
  documentPath: string | false,
  pagePath: string | false,
  build: () => OpenApiDocument,
  http: Http,
): RouterEntry[] {
  const path = documentPath || joinPaths(pagePath || '', 'openapi.json');
  const document = staticRoute(documentPath ? 'openapi path' : 'docs path', path, 'json', () =>
    JSON.stringify(build()),
  );
  if (!pagePath) return [document];
  const assetRoute = (name: string, make: () => string | Buffer): RouterEntry =>
    staticRoute('docs path', joinPaths(pagePath, name), name, make);
  return [
    document,
    staticRoute('docs path', pagePath, 'html', () =>
      page(build().info.title, http.publicPath(pagePath), http.publicPath(path)),
    ),
    assetRoute('start.js', () => SCRIPT),
    ...SWAGGER_FILES.map((name) => assetRoute(name, () => swaggerFile(name))),
  ];
}
