import { isEscapedOnce, isEscapedOnDiscovery, isSameWhenMinified } from './departures.js';
import { FILES, having, LISTENERS, TENANT_KEYS } from './features.js';
import { isRejected } from './holes.js';
import { textOf } from './scenario.js';
import { RANGE } from './visitors.js';

const CACHING_HEADERS = [
  'age',
  'cache-control',
  'cache-status',
  'cdn-cache-control',
  'date',
  'etag',
  'last-modified',
  'vary',
];
/** How the body travelled. The decoded body is compared instead. */
const TRANSPORT_HEADERS = [
  'accept-ranges',
  'connection',
  'content-encoding',
  'content-length',
  'content-range',
  'transfer-encoding',
];
const UNCOMPARED_HEADERS = new Set([...CACHING_HEADERS, ...TRANSPORT_HEADERS, 'server-timing']);
/** The values of other cookies are random. Later visits show whether they work. */
const PREDICTABLE_COOKIES = /^(bucket|seen|last)=/;
const MAIN = /<main>(.*)<\/main>/s;

export const isHit = ({ headers }) => /; hit/.test(headers['cache-status'] ?? '');
export const hasHoles = (has) => has('hole') || has('html hole');
const listOf = (header = '') =>
  header
    .split(',')
    .map((item) => item.trim().toLowerCase())
    .filter(Boolean);

/** What the visitor ends up with: a 304 stands for the visitor's copy, and a random token for its owner. */
function outcomeOf(response, site) {
  const { copy, method } = response;
  const isConfirmed = response.status === 304 && copy;
  const { 'set-cookie': _, ...kept } = isConfirmed ? copy.headers : {};
  const headers = { ...kept, ...response.headers };
  headers['set-cookie'] &&= headers['set-cookie']
    .map((line) => (PREDICTABLE_COOKIES.test(line) ? line : line.replace(/=[^;]+/, '=(random)')))
    .sort()
    .join('\n');
  const bytes = isConfirmed && method === 'GET' ? copy.body : response.body;
  const text = String(bytes)
    .replace(/(?<=name="_csrf" value=").*?(?=")/g, (token) => `token of ${site.tokenOwners.get(token) ?? token}`)
    .replace(/<br> &nbsp; &nbsp;at .*(?=<\/pre>)/, '');
  return { status: [304, 206].includes(response.status) ? 200 : response.status, headers, bytes, text };
}

function differenceOf(kind, expected, actual) {
  const [want, got] = [String(expected), String(actual)];
  if (want === got) return undefined;
  let at = 0;
  while (want[at] === got[at]) at++;
  const excerpt = (text) => JSON.stringify(text.slice(Math.max(at - 60, 0), at + 100));
  return { kind, detail: `uncached: ${excerpt(want)}\ncached:   ${excerpt(got)}` };
}

function compareStatus({ has, plain, cached, want, got }) {
  // HTTP lets a server ignore a range or a condition, and the cache answers some that res.send() ignores. But a file
  // must not lose them. An ETag may differ between the runs, so If-Range is not held to this.
  const mustMatch = FILES.some(has) && ['Range', 'If-Modified-Since'].some(has) && !has('HEAD');
  return mustMatch
    ? differenceOf('status', plain.status, cached.status)
    : differenceOf('status', want.status, got.status);
}

function compareHeaders({ want, got }) {
  for (const name of new Set([...Object.keys(want.headers), ...Object.keys(got.headers)])) {
    const difference =
      !UNCOMPARED_HEADERS.has(name) && differenceOf(`header ${name}`, want.headers[name], got.headers[name]);
    if (difference) return difference;
  }
  // A hit does no work that the handler could time, so it may lack timings. It must not report another request's.
  const timings = listOf(want.headers['server-timing']);
  if (!listOf(got.headers['server-timing']).every((timing) => timings.includes(timing)))
    return differenceOf('header server-timing', want.headers['server-timing'], got.headers['server-timing']);
}

async function compareBody({ has, visit, plain, cached, want, got, mayDiscover }) {
  if (plain.status === 206 || cached.status === 206) {
    const part = ({ status }, { bytes }) => (status === 206 ? bytes : bytes.subarray(RANGE.from, RANGE.to + 1));
    return differenceOf('range', part(plain, want), part(cached, got));
  }
  const difference = differenceOf('body', want.text, got.text);
  const printed = got.text.match(MAIN)?.[1];
  if (!difference || printed === undefined) return difference;
  const isAllowed =
    (await isSameWhenMinified(has, want.text.match(MAIN)?.[1], printed)) ||
    (await isEscapedOnce(has, textOf(visit), printed)) ||
    ((await isEscapedOnDiscovery(has, textOf(visit), printed)) && mayDiscover());
  return isAllowed ? differenceOf('body', want.text.replace(MAIN, ''), got.text.replace(MAIN, '')) : difference;
}

/** A HEAD has no body to compare, so its length stands in, unless a departure or an encoding changes that. */
function compareLength({ has, plain, cached }) {
  const lengths = [plain, cached].map(
    ({ status, headers }) => status === 200 && !headers['content-encoding'] && headers['content-length'],
  );
  if (has('HEAD') && lengths.every(Boolean) && !has('escaping tag') && !has('minifier'))
    return differenceOf('header content-length', ...lengths);
}

function checkNotPublic({ plain, cached, isPersonal }) {
  const allowsSharing = (header) => /public|max-?age=[1-9]/.test(header ?? '') && !/private|no-store/.test(header);
  const setsCookie = cached.headers['set-cookie'] && !allowsSharing(plain.headers['cache-control']);
  const header = ['cache-control', 'cdn-cache-control'].find((name) => allowsSharing(cached.headers[name]));
  if (header && (isPersonal || setsCookie))
    return { kind: 'personal, but public', detail: `${header}: ${cached.headers[header]}` };
}

/** The cache adds caching headers, but must not take away the app's. */
function checkOwnCachingHeaders({ has, plain, cached }) {
  if (hasHoles(has) || plain.status !== cached.status || plain.status >= 400) return undefined;
  const varied = listOf(cached.headers.vary);
  if (!listOf(plain.headers.vary).every((name) => name === 'accept-encoding' || varied.includes(name)))
    return differenceOf('lost Vary', plain.headers.vary, cached.headers.vary);
  if (!FILES.some(has)) return undefined;
  if (!cached.headers.etag) return differenceOf('lost ETag', plain.headers.etag, undefined);
  const harmless = has('no rule') || has('TTL of 0') ? /^(_ga|theme)=[^;]*$/ : /^_ga=[^;]*$/;
  const { cookie, 'x-api-key': apiKey, 'x-preview': preview } = cached.sent;
  // The cache cannot tell which cookie is iron-session's, so behind a listener any cookie may carry a session.
  if (
    cookie &&
    has('iron-session') &&
    LISTENERS.some(has) &&
    /detail=session/.test(cached.headers['cache-status'] ?? '')
  )
    return undefined;
  const isKeyed = [...TENANT_KEYS, 'key that tells members from guests', 'bypass option'].some(has);
  if (apiKey || preview || isKeyed || cached.headers['set-cookie'] || (cookie && !harmless.test(cookie)))
    return undefined;
  return differenceOf('lost Cache-Control', plain.headers['cache-control'], cached.headers['cache-control']);
}

function checkHolesAreNotValidated({ has, cached }) {
  if (!hasHoles(has) || !(isHit(cached) || /; stored/.test(cached.headers['cache-status'] ?? ''))) return undefined;
  if (cached.headers.etag || [206, 304].includes(cached.status))
    return { kind: 'validator on a page with holes', detail: `status ${cached.status}, ETag ${cached.headers.etag}` };
}

/** In a trial the app answers every visit, and browsers and CDNs are told what they were told without the cache. */
function checkTrial({ has, plain, cached }) {
  if (/; (hit|collapsed)/.test(cached.headers['cache-status'] ?? ''))
    return { kind: 'stored copy in a trial', detail: '' };
  // The app works out a validator from the markers of its holes, so that one is dropped. The page is also encoded anew.
  const validators = hasHoles(has) ? [] : ['etag', 'last-modified', 'content-encoding'];
  const isRandom = (name) => name === 'etag' && has('token outside a hole');
  // The cache makes its 304 from the app's 200, to which compression() has added a Vary.
  const varies = cached.status === 304 ? [] : ['vary'];
  const names = ['cache-control', 'cdn-cache-control', 'age', ...varies, ...validators];
  return [
    hasHoles(has) ? undefined : differenceOf('status in a trial', plain.status, cached.status),
    ...names
      .filter((name) => !isRandom(name) && plain.status === cached.status)
      .map((name) => differenceOf(`header ${name} in a trial`, plain.headers[name], cached.headers[name])),
  ].find(Boolean);
}

async function compareVisit(pair) {
  const { has, visit, plain, cached } = pair;
  if (plain.status === 'no answer') throw new Error(`The uncached app did not answer visit ${visit.id}.`);
  // A hole's error goes to the error handler, or cuts a stream. A hit is not a stream, so a stream may fail either way.
  if (isRejected(has, visit) && [plain, cached].every(({ status }) => status === 500 || status === 'cut'))
    return has('streamed') || has('piped') || has('handler throws midway') || has('handler destroys the response')
      ? undefined
      : (compareStatus(pair) ?? compareBody(pair));
  return (
    compareStatus(pair) ??
    (await compareBody(pair)) ??
    compareHeaders(pair) ??
    compareLength(pair) ??
    (pair.isTrial ? checkTrial(pair) : (checkNotPublic(pair) ?? checkOwnCachingHeaders(pair))) ??
    checkHolesAreNotValidated(pair)
  );
}

/** The first fault in what the visitors of the cached run got. Each run is a site and its responses. */
export async function compareRuns(scenario, plainRun, cachedRun) {
  const discoveries = new Map();
  for (const step of scenario.steps) {
    for (const visit of step) {
      const [plain, cached] = [plainRun, cachedRun].map(({ responses }) => responses.get(visit.id));
      const fault = await compareVisit({
        has: having(scenario.app, scenario.pages[visit.page], visit.features),
        visit,
        plain,
        cached,
        want: outcomeOf(plain, plainRun.site),
        got: outcomeOf(cached, cachedRun.site),
        isTrial: scenario.verify === 1,
        isPersonal: plainRun.site.personalVisits.has(visit.id),
        // Requests that run at the same time may each make the discovery.
        mayDiscover: () => {
          if (!discoveries.has(cached.path)) discoveries.set(cached.path, step);
          return discoveries.get(cached.path) === step;
        },
      });
      const where = `visit ${visit.id}, ${cached.method} ${cached.path} (${cached.headers['cache-status'] ?? 'no Cache-Status'})`;
      if (fault) return { kind: fault.kind, detail: `${where}\n${fault.detail}` };
    }
  }
}
