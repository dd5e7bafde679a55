// Calls the shop's API, and turns each failure into a sentence for the shopper.

const TIMEOUT_MS = 15_000;

/** By field. The API's own messages are for programmers: it counts prices in cents, for example. */
const RULES = {
  username: 'The name must be 2 to 30 letters, digits, dots or dashes.',
  password: 'The password must be 8 to 200 characters long.',
  name: 'The product name must be 1 to 60 characters long.',
  price: 'The price must be from €0 to €1,000.',
  stock: 'The stock must be a whole number from 0 to 100,000.',
  quantity: 'The quantity of each yarn must be from 1 to 99.',
  lines: 'The basket can hold up to 20 different yarns.',
};

function sentenceFor(status, { errors = [], detail }) {
  const fields = errors.map(({ path }) => path.split('.').at(-1));
  if (status === 409 && fields.includes('name')) return 'That name is taken. Choose another.';
  const rules = new Set(fields.map((field) => RULES[field]).filter(Boolean));
  if (rules.size > 0) return [...rules].join(' ');
  if (status === 404) return 'That yarn is no longer on sale.';
  if (status === 413) return 'The name or the password is too long.';
  if (status === 429) return 'That was too many tries. Wait a few minutes.';
  return detail;
}

export class ApiError extends Error {
  /** Without a status, there was no clear answer, and the shop may or may not have done what was asked. */
  constructor(message = 'The shop is not answering. Try again in a moment.', status = undefined) {
    super(message);
    this.status = status;
  }
}

/** GETs the path, or POSTs the body to it. */
export async function api(path, body, headers = {}) {
  let response;
  let answer;
  try {
    response = await fetch(path, {
      method: body ? 'POST' : 'GET',
      headers: { accept: 'application/json', 'content-type': 'application/json', ...headers },
      body: JSON.stringify(body),
      signal: AbortSignal.timeout(TIMEOUT_MS),
    });
    if (response.status !== 204) answer = await response.json();
  } catch {
    // The network failed, or a proxy answered with a page of its own.
    throw new ApiError();
  }
  if (response.ok) return answer;
  const isStillRunning = response.status === 409 && response.headers.has('retry-after');
  if (response.status >= 500 || isStillRunning || !answer?.detail) throw new ApiError();
  throw new ApiError(sentenceFor(response.status, answer), response.status);
}
