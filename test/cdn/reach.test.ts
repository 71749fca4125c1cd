import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { openSite } from '../support/site.js';
import { MOCKED, startMock } from './mocks.js';

const PAGES = {
  '/': [],
  '/about': ['Été, \ud83d'],
  '/blog': ['blog'],
  '/blog/a': ['blog', 'a'],
  '/Blog/%61/?utm_x=1': ['blog', 'a'],
  '/blog/b/c': ['blog'],
  '/blogroll': ['a'],
};
const ALL = Object.keys(PAGES);
const [A, BLOG] = [ALL.slice(3, 5), ALL.slice(2, 6)];

async function siteBehind(mock, config = {}) {
  const routes = (app, cache) =>
    app.use((req, res, next) => {
      cache.control(res, { tags: PAGES[req.url] });
      next();
    });
  return openSite({ config: { cache_cdn: mock.config, cache_ignore_params: ['utm_*'], ...config }, routes });
}

describe.each(MOCKED)('%s', (name) => {
  test.each(['Surrogate-Key', 'Cache-Tag', 'xkey'])("a tag from the app's own %s header", async (header) => {
    const mock = await startMock(name);
    const routes = (app) => app.use((_req, res) => res.set(header, 'Mine').end());
    const site = await openSite({ config: { cache_cdn: mock.config }, routes });
    const responses = [await site.get('/'), await site.get('/')];
    await site.cache.purge({ tags: ['Mine'] });
    expect(responses.map(mock.reached)).toEqual([true, true]);
  });

  test.each([
    [{ tags: ['a', 'Été, \ud83d'] }, ['/about', ...A, '/blogroll']],
    [{ tags: ['été, \ud83d', 'A'] }, []],
    [{ tags: ['a', 'blog'], match: 'all' }, [...A, '/blogroll']],
    [{ url: '/blog/a' }, A],
    [{ url: 'https://shop.example/BLOG/a/', soft: true }, A],
    [{ url: '/' }, ['/']],
    [{ group: 'cache_pages', name: '/about' }, ['/about']],
    [{ prefix: '/blog/' }, BLOG],
    [{ prefix: '/blog' }, [...BLOG, '/blogroll']],
    [{ group: 'cache_pages', prefix: '/blog/b/' }, ['/blog/b/c']],
    [{ glob: '/blog/**' }, BLOG],
    [{ glob: '**/c' }, ALL],
    [{ group: 'cache_pages' }, ALL],
    [{ all: true, soft: true }, ALL],
  ])('%j reaches %j', async (target, expected) => {
    const mock = await startMock(name);
    const site = await siteBehind(mock);
    const responses = await Promise.all(ALL.map((path) => site.get(path)));
    expect(await site.cache.purge(target)).toEqual({ queued: false, cdn: [{ name, ok: true }] });
    expect(ALL.filter((_path, index) => mock.reached(responses[index]))).toEqual(expected);
    expect(mock.purges.map(({ isSoft }) => isSoft)).toEqual([target.soft ?? false]);
  });

  test("a purge of everything leaves another namespace's pages", async () => {
    const mock = await startMock(name);
    const [shop, blog] = [await siteBehind(mock), await siteBehind(mock, { cache_namespace: 'blog' })];
    const responses = [await shop.get('/'), await blog.get('/')];
    await shop.cache.purge({ all: true });
    expect(responses.map(mock.reached)).toEqual([true, false]);
  });
});

test('purges that hold no page, and the purge after a POST, are not forwarded', async () => {
  const mock = await startMock('fastly');
  const { cache, post } = await siteBehind(mock);
  for (const target of [{ group: 'cache_methods' }, { group: 'cache_values', name: 'rates' }, { tags: [] }]) {
    expect((await cache.purge(target)).cdn).toEqual([]);
  }
  await post('/about');
  await cache.close();
  expect(mock.requests).toBe(0);
});

test('whatever a URL, prefix or glob purges here is purged at the CDN', async () => {
  const pathOf = (...units) =>
    fc.array(fc.constantFrom(...units), { maxLength: 5 }).map((parts) => `/${parts.join('')}`);
  const plain = ['ab', 'AB/', 'ab/', '/', 'c', '%63', '%C3%89', 'e%CC%81', '%3F', '?x=1'];
  const paths = [...new Set(fc.sample(pathOf(...plain), { seed: 1, numRuns: 30 }))];
  const targets = fc.oneof(
    fc.record({ url: fc.constantFrom(...paths) }),
    fc.record({ prefix: pathOf(...plain) }),
    fc.record({ glob: pathOf('ab/', 'AB', 'c', '%63', '*', '**', '?', '%2A', '{ab,c}', '[a-c]', '@(ab|c)', '|/c') }),
  );
  const mock = await startMock('fastly');
  const site = await siteBehind(mock);
  const getAll = () => Promise.all(paths.map((path) => site.get(path)));
  let [before, purged] = [await getAll(), 0];
  for (const target of fc.sample(targets, { seed: 2, numRuns: 50 })) {
    mock.purges.length = 0;
    await site.cache.purge(target);
    const after = await getAll();
    const gone = before.filter((response, index) => response.text !== after[index].text);
    expect(
      gone.filter((response) => !mock.reached(response)).map(({ text }) => text),
      JSON.stringify(target),
    ).toEqual([]);
    purged += gone.length;
    before = after;
  }
  expect(purged).toBeGreaterThan(30);
});
