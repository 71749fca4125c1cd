import type { Rule, Settings } from '../../config/settings.js';
import type { Reason } from '../../core/events/reasons.js';
import { digest } from '../../core/keys.js';
import { type Fields, fieldText } from './fields.js';
import { withoutIgnoredParams } from './target.js';

const MAX_TARGET_LENGTH = 8192;
const MAX_HOST_LENGTH = 300;
const METHOD_OVERRIDES = ['x-http-method-override', 'x-http-method', 'x-method-override'];

export interface PageRequest {
  readonly method: string;
  readonly scheme: string;
  readonly host: string;
  /** The path and query, as sent. */
  readonly target: string;
  readonly headers: Fields;
  /** The Host header, when X-Forwarded-Host names another. The app can still read it. */
  readonly hiddenHost?: string | undefined;
  /** The path and query that the app routes on, when earlier middleware has changed them. */
  readonly rewritten?: string | undefined;
}

/**
 * Who may see the response. `visitor`: only whoever has these credentials. `authorized`: it came with an
 * Authorization header under an "origin" rule, so anybody may if the response says so (RFC 9111 section 3.5).
 */
export type Audience = 'anybody' | 'visitor' | 'authorized';

export interface PassPlan {
  readonly rule: Rule | undefined;
  readonly reason: Reason;
}

export interface LookupPlan {
  readonly rule: Rule;
  readonly reason: undefined;
  readonly key: string;
  /** Without ignored parameters. */
  readonly target: string;
  readonly audience: Audience;
  /** The key still lacks the body. */
  readonly hasBody: boolean;
}

export type Plan = PassPlan | LookupPlan;

export function planRequest(request: PageRequest, rule: Rule | undefined, settings: Settings): Plan {
  if (!settings.enabled) return { rule, reason: 'disabled' };
  if (rule === undefined) return { rule, reason: 'no-rule' };
  if (rule.ttl === 0) return { rule, reason: 'ttl-zero' };
  const { method, scheme, host, headers, hiddenHost, rewritten } = request;
  const isPost = method === 'POST';
  const isCachedMethod = isPost ? (rule.post ?? settings.cachePost) : method === 'GET' || method === 'HEAD';
  const isOverridden = isPost && METHOD_OVERRIDES.some((name) => headers[name] !== undefined);
  if (!isCachedMethod || isOverridden) return { rule, reason: 'method' };
  if (isOdd(request)) return { rule, reason: 'odd-request' };
  const target = withoutIgnoredParams(request.target, settings);
  if (!settings.cacheGet && target.includes('?')) return { rule, reason: 'query' };

  const audience = audienceOf(headers, rule, settings);
  if (audience === 'visitor' && settings.onlyNotLogged) return { rule, reason: 'logged-in' };
  const hasBody = isPost || announcesBody(headers);
  if (hasBody && /^\s*multipart\//i.test(fieldText(headers['content-type']) ?? ''))
    return { rule, reason: 'multipart' };

  // No header or URL can hold a line break, so the parts cannot run into each other.
  let key = `${scheme}://${host}${target}${ruleSignature(rule)}`;
  if (hiddenHost !== undefined) key += `\nhost ${hiddenHost}`;
  if (rewritten !== undefined) key += `\nas ${JSON.stringify(withoutIgnoredParams(rewritten, settings))}`;
  if (isPost) key += '\nPOST';
  if (audience === 'visitor') key += `\nvisitor ${digest(headers.cookie, headers.authorization)}`;
  return { rule, reason: undefined, key, target, audience, hasBody };
}

/** Express routes on less than a target with a fragment or a host, and a slash in the host would pose as a path. */
function isOdd({ target, host, scheme, hiddenHost = '' }: PageRequest): boolean {
  if (target.length > MAX_TARGET_LENGTH || Math.max(host.length, hiddenHost.length) > MAX_HOST_LENGTH) return true;
  return target[0] !== '/' || target.includes('#') || host.includes('/') || (scheme !== 'http' && scheme !== 'https');
}

export function announcesBody(headers: Fields): boolean {
  const length = headers['content-length'];
  return headers['transfer-encoding'] !== undefined || (length !== undefined && Number(length) !== 0);
}

function audienceOf(headers: Fields, rule: Rule, settings: Settings): Audience {
  if (hasLoginCookie(headers, settings)) return 'visitor';
  if (headers.authorization === undefined) return 'anybody';
  return rule.origin && settings.onlyNotLogged ? 'authorized' : 'visitor';
}

export function isLoggedIn(headers: Fields, settings: Settings): boolean {
  return headers.authorization !== undefined || hasLoginCookie(headers, settings);
}

function hasLoginCookie({ cookie }: Fields, { loggedCookie }: Settings): boolean {
  if (cookie === undefined) return false;
  const pairs = (typeof cookie === 'string' ? cookie : [cookie].flat().join(';')).split(';');
  return pairs.some((pair) => {
    const equals = pair.indexOf('=');
    return loggedCookie.test((equals < 0 ? pair : pair.slice(0, equals)).trim());
  });
}

const signatures = new WeakMap<Rule, string>();

/** A page stored under other tags, statuses or Vary names is not what the edited rule asks for. */
function ruleSignature(rule: Rule): string {
  const { tags, vary, status, origin } = rule;
  if (tags.length === 0 && vary.length === 0 && status === undefined && !origin) return '';
  let signature = signatures.get(rule);
  if (signature === undefined) {
    signature = `\nrule ${digest(tags, vary, status, origin).slice(0, 8)}`;
    signatures.set(rule, signature);
  }
  return signature;
}
