/** Browser code: requests, elements and numbers. The scripts share one scope, and this one comes first. */
export const HELPERS_SCRIPT: string = String.raw`
const TIMEOUT = 60000;
const byId = (id) => document.getElementById(id);

// Built from the address bar, so that a proxy's prefix and a token in the query both carry over.
async function ask(route, body, timeout = TIMEOUT) {
  const url = location.origin + location.pathname.replace(/\/?$/, '/') + route + location.search;
  const post = body && { method: 'POST', headers: { 'Content-Type': 'application/json' }, body: JSON.stringify(body) };
  const response = await fetch(url, { ...post, redirect: 'manual', signal: AbortSignal.timeout(timeout) }).catch(() => {
    throw new Error('The server does not answer.');
  });
  if (response.type === 'opaqueredirect') throw new Error('The server redirects. Reload the page to log in again.');
  const answer = await response.json().catch(() => undefined);
  if (response.ok && answer) return answer;
  throw new Error(typeof answer?.error === 'string' ? answer.error : 'Unexpected answer, status ' + response.status + '.');
}

// Strings among the children become text nodes, never markup.
function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children.filter(Boolean));
  return element;
}
const el = (tag, attributes, ...children) => build(document.createElement(tag), attributes, children);
const fact = (name, ...value) => el('div', {}, el('dt', {}, name), el('dd', {}, ...value));
const code = (text) => el('code', {}, text);

// Leaves equal content alone, so that a selection survives and a screen reader does not repeat it.
function fill(id, ...children) {
  const next = build(byId(id).cloneNode(), {}, children);
  if (!next.isEqualNode(byId(id))) byId(id).replaceChildren(...next.childNodes);
}

const compact = new Intl.NumberFormat('en', { notation: 'compact', maximumFractionDigits: 1 });
const count = (value) => (value < 1e5 ? value.toLocaleString('en', { maximumFractionDigits: 1 }) : compact.format(value));
// Never 100% while there is a miss.
const percent = (share) => (share === undefined ? '–' : share === 1 ? '100%' : Math.min(share * 100, 99.9).toFixed(1) + '%');
const moment = (time) => new Date(time).toLocaleString(undefined, { dateStyle: 'medium', timeStyle: 'medium' });
const fileName = (path) => el('code', { title: path }, path.split(/[\\/]/).pop());

function inUnits(value, units) {
  const [size, name] = units.findLast(([size]) => value >= size) ?? units[0];
  return count(value / size) + '\u00a0' + name;
}
const duration = (ms) => inUnits(Math.round(ms), [[1, 'ms'], [1e3, 's'], [6e4, 'min'], [36e5, 'h'], [864e5, 'd']]);
const size = (bytes) => inUnits(bytes, [[1, 'B'], [2 ** 10, 'kB'], [2 ** 20, 'MB'], [2 ** 30, 'GB']]);

const OUTCOMES = ['hits', 'stale', 'misses', 'passes'];
const traffic = (counts) => OUTCOMES.reduce((sum, outcome) => sum + counts[outcome], 0);
const hitRatio = ({ hits, stale, misses }) => (hits + stale + misses ? (hits + stale) / (hits + stale + misses) : undefined);

function total(rows, group) {
  const chosen = rows.filter((row) => !group || row.group === group);
  const sum = (field) => [field, chosen.reduce((sum, row) => sum + row[field], 0)];
  return Object.fromEntries([...OUTCOMES, 'saved'].map(sum));
}
`;
