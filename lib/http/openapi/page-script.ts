// What the docs page adds to Swagger UI. It is text, so that a bundler takes it along.
import { SIGN_IN_TAG } from './sign-in';

const MAX_STREAM_CHARACTERS_SHOWN = 20_000;

export const STYLE = `
body { margin: 0; }
.swagger-ui .opblock-body > :is(.execute-wrapper, .btn-group) { position: sticky; bottom: 0; z-index: 1; padding: 10px 20px; background: #fff; }
.folded tr[data-param-in="query"][data-param-name*="["]:not(:has(.required)) { display: none; }
.swagger-ui .btn.fold { margin: 0 20px 20px; }
#stream { position: fixed; inset: 0 0 auto auto; z-index: 2; box-sizing: border-box; width: min(100%, 32rem); padding: 12px; font: 14px sans-serif; color: #fff; background: #333; }
#stream button { float: right; }
#stream pre { clear: both; max-height: 30vh; margin: 0; padding-top: 8px; overflow: auto; white-space: pre-wrap; overflow-wrap: anywhere; }
`;

export const STREAM_PANEL =
  '<aside id="stream" hidden><button>Close</button><b role="status"></b><pre tabindex="0"></pre></aside>';

/** It is served as a file of its own, since the page's policy allows no inline script. */
export const SCRIPT = `const root = document.getElementById('docs');
const panel = document.getElementById('stream');
const STREAM_TYPES = ['text/event-stream', 'application/x-ndjson', 'application/jsonl'];
let currentReader;

function closeStream() {
  currentReader?.cancel().catch(() => {});
  panel.hidden = true;
}

// One stream at a time, since each holds one of the browser's six connections to the server.
async function showStream(response) {
  closeStream();
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  currentReader = reader;
  const title = panel.querySelector('b');
  const output = panel.querySelector('pre');
  title.textContent = 'Listening to ' + new URL(response.url).pathname;
  output.textContent = '';
  panel.hidden = false;
  for (;;) {
    const { done, value } = await reader.read().catch(() => ({ done: true }));
    if (reader !== currentReader) return;
    if (done) break;
    output.textContent = (output.textContent + value).slice(-${MAX_STREAM_CHARACTERS_SHOWN});
    output.scrollTop = output.scrollHeight;
  }
  title.textContent = 'The stream has ended.';
}

// Swagger UI waits for a whole body, and a stream may never end.
async function fetchOrStream(url, request) {
  const response = await fetch(url, request);
  const type = response.headers.get('content-type')?.split(';')[0];
  if (!response.body || !STREAM_TYPES.includes(type)) return response;
  showStream(response);
  return new Response('This is a stream. The panel at the top shows it as it arrives.', response);
}

// A list has a parameter for each field and operator, such as price[gte]. They are shown on request.
const foldFilters = (Parameters, { React }) => (props) => {
  const [isFolded, setFolded] = React.useState(true);
  const isFilter = (each) => each.get('in') === 'query' && each.get('name').includes('[') && !each.get('required');
  const count = props.parameters.count(isFilter);
  const label = isFolded ? 'Show more filters (' + count + ')' : 'Show fewer filters';
  const onClick = () => setFolded(!isFolded);
  return React.createElement(
    'div',
    { className: isFolded ? 'folded' : '' },
    React.createElement(Parameters, props),
    count > 0 && React.createElement('button', { className: 'btn fold', onClick }, label),
  );
};

const explainApiKey = (ApiKeyAuth, { React }) => (props) => {
  // A page can't set the session cookie, so an input for it would do nothing.
  if (props.schema.get('in') === 'cookie') {
    const advice = 'Requests carry the session cookie. To get one, sign in on this page or on the site itself.';
    return React.createElement('p', null, advice);
  }
  // Markdown would take the <token> in a description for a tag, and drop it.
  const schema = props.schema.update('description', (text) => text?.replaceAll('<', '&lt;'));
  return React.createElement(ApiKeyAuth, { ...props, schema });
};

panel.querySelector('button').onclick = closeStream;
SwaggerUIBundle({
  domNode: root,
  url: root.dataset.url,
  // Otherwise it would fetch a badge from another site.
  validatorUrl: null,
  deepLinking: true,
  tryItOutEnabled: true,
  tagsSorter: (one, other) => (other === '${SIGN_IN_TAG}') - (one === '${SIGN_IN_TAG}'),
  requestInterceptor: (request) => Object.assign(request, { userFetch: fetchOrStream }),
  plugins: [() => ({ wrapComponents: { parameters: foldFilters, apiKeyAuth: explainApiKey } })],
});
`;
