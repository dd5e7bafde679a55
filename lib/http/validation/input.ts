import type { Context } from '../../../decorators/context';
import { MAPPING } from '../../../decorators/mapping';
import { allOf } from '../../../decorators/metadata';
import { UsageError } from '../../../decorators/usage-error';
import type { Schemas } from '../../../decorators/validate';
import { InvalidInput, type InputIssue } from '../../core/errors';
import { kindOf, type Handler, type Route } from '../server';
import { hasTrait, type BaseInvocation, type Endpoint } from '../../core/kernel';
import {
  andThen,
  checkNothing,
  fieldsOf,
  isObject,
  placeOf,
  toJsonSchema,
  type Eventual,
  type Issue,
  type Result,
  type Schema,
} from '../schemas';
import { jsonPartsOf } from '../uploads';
import { parserOf } from './parse';

/** The most issues in one answer. */
const MAX_ISSUES = 100;
/** The longest message or path, in characters. Either may quote the request. */
const MAX_ISSUE_TEXT_LENGTH = 500;

type Part = InputIssue['in'];
type Reader = (ctx: Context) => Eventual<Result>;
type PartReader = { part: Part; read: Reader };

const clipped = (text: string): string =>
  text.length > MAX_ISSUE_TEXT_LENGTH ? `${text.slice(0, MAX_ISSUE_TEXT_LENGTH - 1)}…` : text;

function headersReader(schema: Schema): Reader {
  const check = parserOf(schema, 'simple');
  let capitalised: string[] | undefined;
  return ({ req }) => {
    // Node gives names in lower case, and a schema may well say 'X-Api-Key'.
    capitalised ??= [...fieldsOf(toJsonSchema(schema, 'input').json).keys()].filter((name) =>
      /[A-Z]/.test(name),
    );
    const headers = { ...req.headers };
    for (const name of capitalised) {
      const value = req.headers[name.toLowerCase()];
      if (value !== undefined) headers[name] = value;
    }
    return check(headers);
  };
}

function bodyReader(schema: Schema): Reader {
  const check = parserOf(schema, 'json');
  const checkForm = parserOf(schema, 'form');
  return (ctx) => {
    const { headers } = ctx.req;
    const { body } = ctx.request;
    const isSent = Number(headers['content-length']) > 0 || headers['transfer-encoding'] !== undefined;
    if (isSent && body === undefined) {
      const message = 'The body was not read. Send it as JSON, with Content-Type: application/json.';
      return { issues: [{ message }] };
    }
    if (!isSent && (body === undefined || (isObject(body) && Object.keys(body).length === 0))) {
      // An optional body is simply absent. A required one is checked as `{}`, to name its missing fields.
      return andThen(checkNothing(check), (result) => (result.issues ? check(body) : result));
    }
    const type = headers['content-type'] ?? '';
    if (/^multipart\//i.test(type)) return checkForm(body, jsonPartsOf(ctx));
    return kindOf(type) === 'form' ? checkForm(body) : check(body);
  };
}

const READERS: Record<Part, (schema: Schema) => Reader> = {
  params(schema) {
    const check = parserOf(schema, 'simple');
    return (ctx) => check(ctx.params);
  },
  query(schema) {
    const check = parserOf(schema, 'query');
    return (ctx) => check(ctx.query);
  },
  headers: headersReader,
  body: bodyReader,
};

function invalidInput(failures: readonly (readonly [Part, readonly Issue[]])[]): InvalidInput {
  const errors: InputIssue[] = [];
  let count = 0;
  for (const [part, issues] of failures) {
    count += issues.length;
    for (let index = 0; index < issues.length && errors.length < MAX_ISSUES; index++) {
      const issue = issues[index] as Issue;
      errors.push({ in: part, path: clipped(placeOf(issue)), message: clipped(issue.message) });
    }
  }
  const rest = count > MAX_ISSUES ? `; the first ${MAX_ISSUES} are listed` : '';
  return new InvalidInput(`The request has ${count} ${count === 1 ? 'issue' : 'issues'}${rest}.`, errors);
}

/** A message or a job has a payload, which the `body` schema checks, and no other part. */
function payloadReaders({ part, member }: Endpoint, { body, ...others }: Schemas): PartReader[] {
  const [other] = Object.keys(others);
  if (other !== undefined || !body) {
    throw new UsageError(
      'RAVEL_DECORATOR_ARGUMENT',
      `@validate on ${part.where(member)} has a ${other} schema, but only a route has that part. The payload is the body.`,
    );
  }
  const check = parserOf(body, 'json');
  return [{ part: 'body', read: (invocation) => check((invocation as unknown as BaseInvocation).data) }];
}

function requestReaders(route: Route, schemas: Schemas): PartReader[] {
  const verbs = [route.verb, ...allOf(MAPPING, route.part.on(route.member)).map(({ verb }) => verb)];
  if (schemas.body && verbs.every((verb) => verb === 'GET')) {
    throw new UsageError(
      'RAVEL_DECORATOR_ARGUMENT',
      `@validate on ${route.part.where(route.member)} has a body schema, but a GET has no body. Use query.`,
    );
  }
  return (Object.keys(READERS) as Part[]).flatMap((part) => {
    const schema = schemas[part];
    return schema ? { part, read: READERS[part](schema) } : [];
  });
}

/** Fills `input` from every part that has a schema, or throws the issues of them all. */
export function inputChecker(endpoint: Endpoint, schemas: Schemas): Handler {
  const readers = hasTrait(endpoint, 'response')
    ? requestReaders(endpoint as Route, schemas)
    : payloadReaders(endpoint, schemas);

  type Failures = [Part, readonly Issue[]][];
  // The parts are checked in turn. In parallel, one that throws could leave another's rejection unhandled.
  function checkFrom(
    index: number,
    ctx: Context,
    input: Record<string, unknown>,
    failures: Failures,
  ): Eventual<void> {
    const reader = readers[index];
    if (!reader) {
      if (failures.length > 0) throw invalidInput(failures);
      ctx.input = input;
      return;
    }
    return andThen(reader.read(ctx), (result) => {
      if (result.issues) failures.push([reader.part, result.issues]);
      else input[reader.part] = result.value;
      return checkFrom(index + 1, ctx, input, failures);
    });
  }
  return (ctx) => checkFrom(0, ctx, {}, []);
}
