import { hostname } from 'node:os';
import { threadId } from 'node:worker_threads';
import { checkOptions } from '../check-options.js';
import type { ExplainOptions } from '../explain.js';
import type { PurgeTarget } from '../purge.js';
import type { AdminCache } from './context.js';
import { PAGE } from './page/document.js';
import { PROMETHEUS_TYPE, prometheusText } from './prometheus.js';
import { Refusal } from './refusal.js';

export interface Reply {
  readonly type: string;
  readonly body: string;
}

interface Route {
  readonly method: 'GET' | 'POST';
  answer(cache: AdminCache, body: object): Reply | Promise<Reply>;
}

/** By path below the mount, without a trailing slash. */
export const ROUTES: ReadonlyMap<string, Route> = new Map<string, Route>([
  ['', { method: 'GET', answer: () => ({ type: 'text/html; charset=utf-8', body: PAGE }) }],
  ['/stats', { method: 'GET', answer: stats }],
  ['/metrics', { method: 'GET', answer: (cache) => ({ type: PROMETHEUS_TYPE, body: prometheusText(cache.stats()) }) }],
  // It changes nothing, but its cookies do not belong in a URL or an access log.
  ['/explain', { method: 'POST', answer: explain }],
  ['/purge', { method: 'POST', answer: async (cache, body) => json(await cache.purge(body as PurgeTarget)) }],
]);

export function json(value: object): Reply {
  return { type: 'application/json; charset=utf-8', body: JSON.stringify(value) };
}

function stats(cache: AdminCache): Reply {
  const { pid } = process;
  const startedAt = Math.round(performance.timeOrigin);
  return json({ ...cache.stats(), at: Date.now(), process: { host: hostname(), pid, threadId, startedAt } });
}

function explain(cache: AdminCache, body: object): Reply {
  checkOptions('explain', body, { subject: 'string', group: 'string', method: 'string', headers: 'object' });
  const { subject = '', ...options } = body as ExplainOptions & { subject?: string };
  if (Object.values(options.headers ?? {}).some((value) => typeof value !== 'string')) {
    throw new Refusal(400, 'The value of each header must be a string.');
  }
  return json(cache.explain(subject, options));
}
