import type { Rule, Settings } from '../config/settings.js';
import type { Reason } from '../core/events/reasons.js';
import { headersInPassing } from './policy/passing.js';
import { planRequest } from './policy/request.js';
import { locate } from './purge/targets.js';

export interface PageExplanation {
  readonly target: string;
  /** The winner first. */
  readonly rules: readonly Rule[];
  readonly reason: Reason | undefined;
  readonly key: string | undefined;
  readonly headers: Readonly<Record<string, string>>;
}

/** What the middleware would decide, if the app answered with a plain 200. */
export function explainPage(
  url: string,
  method: string,
  given: Readonly<Record<string, string>>,
  settings: Settings,
): PageExplanation {
  const headers = Object.fromEntries(Object.entries(given).map(([name, value]) => [name.toLowerCase(), value]));
  const { scheme = 'http', host = headers.host?.toLowerCase() ?? 'localhost', target } = locate(url, 'The URL');
  const request = { method: method.toUpperCase(), scheme, host, target, headers };
  const rules = settings.pages.matchAll(target);
  const plan = planRequest(request, rules[0], settings);
  const { rule, reason } = plan;
  const facts = rule && reason !== 'disabled' ? { request, rule, hasOwnKey: false, settings } : undefined;
  const sent = facts ? headersInPassing(facts, reason, 200, {}, undefined) : [];
  const key = plan.reason === undefined ? plan.key + (plan.hasBody ? '\nbody' : '') : undefined;
  return { target, rules, reason, key: key?.replaceAll('\n', ' | '), headers: Object.fromEntries(sent) };
}
