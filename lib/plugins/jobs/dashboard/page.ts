// The page is plain links and forms. It has no script, and fetches nothing.
import { createHash } from 'node:crypto';
import { MAX_COUNTED } from '../storage/job-store';
import { JOB_STATES, type JobRecord, type JobState } from '../types';
import { html, Html } from './html';
import { STYLE } from './style';

export interface Filter {
  readonly state?: JobState | undefined;
  readonly name?: string | undefined;
  readonly id?: string | undefined;
}

export const NOTICES = {
  retried: 'The job will run again.',
  cancelled: 'The job was cancelled.',
  unchanged: 'Nothing was changed, because the job had moved on to another state.',
};
export type Notice = keyof typeof NOTICES;

interface View {
  /** The page's own path, with no slash at its end. */
  readonly path: string;
  readonly counts: Record<JobState, number>;
  readonly filter: Filter;
  readonly jobs: readonly JobRecord[];
  readonly hasMore: boolean;
  /** The names that this app has a handler for. */
  readonly names: readonly string[];
  readonly notice: Notice | undefined;
}

export const POLICY = [
  "default-src 'none'",
  `style-src 'sha256-${createHash('sha256').update(STYLE).digest('base64')}'`,
  'img-src data:',
  "form-action 'self'",
  "base-uri 'none'",
  "frame-ancestors 'none'",
].join('; ');

const MAX_SUMMARY_LENGTH = 80;
/** In a list, the characters that are shown of a payload. The job's own page shows them all. */
const MAX_LISTED_LENGTH = 4000;
/** Indenting deeply nested JSON multiplies its size, so only small payloads are indented. */
const MAX_INDENTED_LENGTH = 2000;
const ACTIONS: Partial<Record<JobState, string>> = { waiting: 'Cancel', failed: 'Retry', cancelled: 'Retry' };

const clipped = (text: string, length: number): string =>
  text.length > length ? `${text.slice(0, length)}…` : text;

export function queryOf(values: Filter & { notice?: Notice }): string {
  const given = Object.entries(values).filter((entry): entry is [string, string] => entry[1] !== undefined);
  return given.length > 0 ? `?${new URLSearchParams(given).toString()}` : '';
}

const linkTo = ({ path }: View, filter: Filter): string => (path || '/') + queryOf(filter);

function disclosure(kind: string, summary: string, text: string, isOpen: boolean): Html {
  // prettier-ignore
  return html`<details class="${kind}" ${isOpen && 'open'}><summary>${clipped(summary, MAX_SUMMARY_LENGTH)}</summary><pre>${text}</pre></details>`;
}

/** A job keeps its last error after it has succeeded. That one is history, and is not shown as a failure. */
function errorOf(error: string, state: JobState, isOpen: boolean): Html {
  const summary = error.split('\n', 1)[0] || 'Error';
  return state === 'done'
    ? disclosure('earlier', `An earlier attempt failed: ${summary}`, error, false)
    : disclosure('error', summary, error, isOpen);
}

function detailsOf({ payload, error, state }: JobRecord, isAlone: boolean): (Html | false)[] {
  const json = JSON.stringify(payload) as string | undefined;
  const whole = json && json.length <= MAX_INDENTED_LENGTH ? JSON.stringify(payload, null, 2) : (json ?? '');
  return [
    json !== undefined &&
      disclosure('payload', json, isAlone ? whole : clipped(whole, MAX_LISTED_LENGTH), isAlone),
    error !== null && errorOf(error, state, isAlone),
  ];
}

function rowOf(view: View, job: JobRecord): Html {
  const { id, name, queue, state, attempts } = job;
  const action = ACTIONS[state];
  const runAt = job.runAt.toISOString();
  const isUnhandled = state === 'waiting' && !view.names.includes(name);
  return html`<tr>
    <td><span class="state ${state}">${state}</span></td>
    <td class="job">
      <strong>${name}</strong> <a class="id" href="${linkTo(view, { id })}">${id}</a>
      ${isUnhandled && html`<p class="warning">This app has no handler of that name, so it will not run this job.</p>`}
      ${detailsOf(job, view.filter.id !== undefined)}
    </td>
    <td data-label="Queue">${queue}</td>
    <td data-label="Attempts">${attempts}</td>
    <td data-label="Due (UTC)"><time datetime="${runAt}">${runAt.slice(0, 19).replace('T', ' ')}</time></td>
    <td class="action">
      ${
        action &&
        html`<form method="post" action="${view.path}/${id}/${action.toLowerCase()}${queryOf(view.filter)}">
          <button>${action}</button>
        </form>`
      }
    </td>
  </tr>`;
}

function countOf(view: View, state: JobState): Html {
  const { name, state: shown } = view.filter;
  const link = linkTo(view, { name, state: state === shown ? undefined : state });
  const count = view.counts[state];
  const text = Math.min(count, MAX_COUNTED).toLocaleString('en') + (count > MAX_COUNTED ? '+' : '');
  return html`<a class="${state}" href="${link}" ${state === shown && html`aria-current="true"`}>
    ${state} <strong>${text}</strong>
  </a>`;
}

function formOf(view: View): Html {
  const { state, name, id } = view.filter;
  return html`<form class="filter" role="search" action="${linkTo(view, {})}">
    <label>
      State
      <select name="state">
        <option value="">any</option>
        ${JOB_STATES.map((each) => html`<option ${each === state && 'selected'}>${each}</option>`)}
      </select>
    </label>
    <label>Name <input name="name" list="names" value="${name}" /></label>
    <datalist id="names">${view.names.map((each) => html`<option value="${each}"></option>`)}</datalist>
    <label>Id <input name="id" value="${id}" /></label>
    <button>Filter</button>
  </form>`;
}

function listOf(view: View): Html {
  if (view.jobs.length === 0) return html`<p class="empty">No job matches.</p>`;
  return html`<table>
    <thead>
      <tr>
        ${['State', 'Job', 'Queue', 'Attempts', 'Due (UTC)', 'Action'].map((heading) => html`<th>${heading}</th>`)}
      </tr>
    </thead>
    <tbody>
      ${view.jobs.map((job) => rowOf(view, job))}
    </tbody>
  </table>`;
}

export function pageOf(view: View): string {
  const { notice, hasMore, jobs, filter } = view;
  return html`<!doctype html>
    <html lang="en">
      <head>
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <title>Jobs</title>
        <link rel="icon" href="data:," />
        ${new Html(`<style>${STYLE}</style>`)}
      </head>
      <body>
        <header>
          <h1><a href="${linkTo(view, {})}">Jobs</a></h1>
          <a href="${linkTo(view, filter)}">Refresh</a>
        </header>
        <nav aria-label="Jobs by state">${JOB_STATES.map((state) => countOf(view, state))}</nav>
        <main>
          ${notice && html`<p class="notice" role="status">${NOTICES[notice]}</p>`} ${formOf(view)}
          <div class="list">${listOf(view)}</div>
        </main>
        ${hasMore && html`<footer>These are the newest ${jobs.length}. Filter the list to find others.</footer>`}
      </body>
    </html>`.text;
}
