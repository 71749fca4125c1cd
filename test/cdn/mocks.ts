import { text } from 'node:stream/consumers';
import { serve } from '../support/site.js';

// Fastly's and Cloudflare's purge APIs, as the pages listed in docs/maintainers/testing.md describe them.

export const TOKEN = 'tok-5ecret';

const APIS = {
  fastly: {
    header: 'surrogate-key',
    config: (origin) => ({ service_id: 'svc', token: TOKEN, api: origin }),
    keysOf: (value) => value.split(' '),
    answer(req, body) {
      const keys = body.surrogate_keys;
      if (req.headers['fastly-key'] !== TOKEN) return { status: 401, json: { msg: 'Bad credentials' } };
      if (req.method !== 'POST' || req.url !== '/service/svc/purge') return { status: 404, json: { msg: 'Not found' } };
      if (!isWithinLimits(keys, 256)) return { status: 400, json: { msg: 'Bad request' } };
      const json = Object.fromEntries(keys.map((key) => [key, '108-1391560174-974124']));
      return { status: 200, json, keys, isSoft: req.headers['fastly-soft-purge'] === '1' };
    },
  },
  cloudflare: {
    header: 'cache-tag',
    config: (origin) => ({ zone_id: 'zone', token: TOKEN, api: `${origin}/client/v4` }),
    keysOf: (value) => value.toLowerCase().split(','),
    answer(req, { tags }) {
      const refuse = (status, message) => ({ status, json: { success: false, errors: [{ code: 1000, message }] } });
      const action = /^\/client\/v4\/zones\/zone\/(purge|invalidate)_cache$/.exec(req.url)?.[1];
      if (req.headers.authorization !== `Bearer ${TOKEN}`) return refuse(401, 'Authentication error');
      if (req.method !== 'POST' || !action) return refuse(404, 'No route');
      if (!isWithinLimits(tags, 100) || tags.some((tag) => tag.includes(','))) return refuse(400, 'Bad tags');
      const json = { success: true, errors: [], messages: [], result: { id: 'zone' } };
      return { status: 200, json, keys: tags.map((tag) => tag.toLowerCase()), isSoft: action === 'invalidate' };
    },
  },
};

export const MOCKED = Object.keys(APIS);

function isWithinLimits(keys, most) {
  return keys?.length > 0 && keys.length <= most && keys.every((key) => /^[!-~]{1,1024}$/.test(key));
}

/** `intercept` sees each request first, and may wait, or return an answer of its own. */
export async function startMock(name, intercept) {
  const api = APIS[name];
  const mock = { requests: 0, purges: [] };
  const { port } = await serve(async (req, res) => {
    const number = ++mock.requests;
    const sent = await text(req);
    const body = req.headers['content-type'] === 'application/json' ? JSON.parse(sent) : {};
    const { status, headers, json, keys, isSoft } = (await intercept?.(number, req)) ?? api.answer(req, body);
    if (keys) mock.purges.push({ keys, isSoft });
    res.writeHead(status, { 'Content-Type': 'application/json', ...headers }).end(JSON.stringify(json));
  });
  return Object.assign(mock, {
    config: { [name]: api.config(`http://127.0.0.1:${port}`) },
    /** Whether the purges so far would have removed this response. */
    reached(response) {
      const carried = api.keysOf(response.headers[api.header] ?? '');
      return mock.purges.some(({ keys }) => keys.some((key) => carried.includes(key)));
    },
  });
}
