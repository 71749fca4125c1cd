import { once } from 'node:events';
import { get } from 'node:http';
import express5 from 'express';
import express4 from 'express4';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { compileGlob } from '../../src/config/patterns/glob.js';
import { pageForms } from '../../src/config/patterns/page-forms.js';
import { settingsOf } from './support.js';

const pagesOf = (cache_pages) => settingsOf({ cache_pages }).pages;
const seconds = (group, names) => names.map((name) => group.match(name)?.ttl / 1000);

test('exact, then the last regexp, then the last glob, then default', () => {
  const group = settingsOf({
    cache_x: { abc: 1, regexp: { '^ab': 3, '^abc': 2, z: false }, glob: { '*c*': 5, 'a*': 4 }, default: 6 },
  }).group('cache_x');
  expect(seconds(group, ['abc', 'abcd', 'ab', 'ac', 'c', 'ABC', 'z', 'valueOf', 'toString'])).toEqual([
    1, 2, 3, 4, 5, 6, 0, 6, 6,
  ]);
  expect(group.matchAll('abc').map(({ ttl }) => ttl / 1000)).toEqual([1, 2, 3, 4, 5, 6]);
});

describe('a rule of 0', () => {
  const spellings = [
    '/admin',
    '/ADMIN/',
    '/admin?x=1',
    '/admin/?x=1',
    '/%61dmin',
    '/%41DMIN%2f',
    '/admin?%',
    '/admin#x',
    'http://host/admin',
    '//admin',
    '/admin//',
    '/x/../admin',
    '/./admin',
    '/admin?x=.css',
    '/admin?page=2',
  ];
  const later = { '\\.css$': 5, '\\?page=': 5, '%': 5 };
  test.each([
    [{ default: 9, regexp: { '^/admin$': 0, ...later } }],
    [{ default: 9, regexp: { '^/admin/$': 0, ...later } }],
    [{ default: 9, regexp: later, '/Admin/': 0 }],
    [{ default: 9, regexp: later, glob: { '/admin/**': 0 } }],
  ])('holds for every spelling: %j', (rules) => {
    const pages = pagesOf(rules);
    expect(spellings.filter((target) => pages.match(target).ttl !== 0)).toEqual([]);
    expect(spellings.filter((target) => pages.matchAll(target)[0] !== pages.match(target))).toEqual([]);
    expect(seconds(pages, ['/administer', '/a.css', '/blog?page=2'])).toEqual([9, 5, 5]);
  });

  test('covers dot files, dot segments and line breaks under a glob', () => {
    expect(
      seconds(pagesOf({ default: 9, glob: { '/admin/**': 0 } }), [
        '/admin/.env',
        '/admin/../x',
        '/admin/a%0Ab',
        '/%61dmin/%ff',
      ]),
    ).toEqual([0, 0, 0, 0]);
  });

  test('yields to a later rule for its path, or for that path and a query', () => {
    const pages = pagesOf({
      '/admin?tab=help': 3,
      regexp: { '^/admin': 0, '^/admin/café$': 1, '^/admin\\?q=top$': 2 },
    });
    expect(seconds(pages, ['/admin/caf%C3%A9/?x=1', '/admin?q=top', '/admin/?tab=help', '/admin?q=x'])).toEqual([
      1, 2, 3, 0,
    ]);
  });

  test('is not lifted by a later rule for the pages below it', () => {
    const pages = pagesOf({ regexp: { '^/shop$': 0, '^/shop/': 5, '^/admin': 0, '^/admin/help/': 7 } });
    expect(seconds(pages, ['/shop', '/shop/', '/shop/?a', '//shop', '/shop/a', '/admin/help'])).toEqual([
      0, 0, 0, 0, 5, 7,
    ]);
  });

  test('can name a query', () => {
    const pages = pagesOf({ regexp: { '^/': 9, '[?&]preview=': 0, '^/a/\\?edit': 0 } });
    expect(seconds(pages, ['/a', '/a?x=1&preview=1', '/a?%70review=1', '/a?edit', '/a/?edit'])).toEqual([
      9, 0, 0, 0, 0,
    ]);
  });

  test.each([[express4], [express5]])('covers whatever Express routes to the page (%#)', async (express) => {
    const app = express().use(
      '/admin',
      express.Router().get('/users', (_req, res) => res.end()),
    );
    const server = app.listen(0, '127.0.0.1');
    onTestFinished(() => server.close());
    await once(server, 'listening');
    const pages = pagesOf({ default: 9, regexp: { '^/admin/users$': 0, '\\.css$': 5 } });
    const paths = ['/admin', '/ADMIN', 'http://localhost/admin'].flatMap((start) =>
      ['/', '//', '\\'].flatMap((slash) =>
        ['', '/', '//', '?a.css', '#a.css', '/?', '\\#'].map((end) => `${start}${slash}users${end}`),
      ),
    );
    const routed = [];
    for (const path of paths) {
      const [response] = await once(get({ host: '127.0.0.1', port: server.address().port, path }), 'response');
      if (response.resume().statusCode === 200) routed.push(path);
    }
    expect(routed.length).toBeGreaterThan(15);
    expect(routed.filter((path) => pages.match(path).ttl !== 0)).toEqual([]);
  });
});

test.each([[{ regexp: { '^/(?!cart$)': 5 } }], [{ glob: { '!/cart': 5 } }], [{ glob: { '/!(cart)': 5 } }]])(
  'an exclusion holds for every spelling: %j',
  (rules) => {
    expect(
      seconds(pagesOf({ default: 0, ...rules }), ['/cart', '/Cart/', '/cart?x=1', '/%63art', '/shop', '/shop/?x=1']),
    ).toEqual([0, 0, 0, 0, 5, 5]);
  },
);

test('a query does not make a page its own child', () => {
  expect(seconds(pagesOf({ default: 1, regexp: { '^/blog/.+': 5 } }), ['/blog?page=2', '/blog/a'])).toEqual([1, 5]);
});

test('among many patterns the winner is the one that trying them all gives', () => {
  const piece = fc.constantFrom(
    'abc',
    'ab',
    'c/',
    'Bca',
    'é',
    'a?',
    'b*',
    '(abc|c)',
    '(?:cab)',
    '(bca)?',
    '[ab]',
    '.',
    '\\/',
    '(?=abc)',
    '|',
    '^',
    '$',
  );
  const patterns = fc.uniqueArray(
    fc.array(piece, { minLength: 2, maxLength: 4 }).map((pieces) => pieces.join('')),
    { minLength: 15, maxLength: 40 },
  );
  const names = fc.array(fc.string({ unit: fc.constantFrom('a', 'b', 'c', 'abc', 'B', '/', 'é') }), {
    minLength: 20,
    maxLength: 20,
  });
  const property = fc.property(patterns, names, (sources, samples) => {
    const group = settingsOf({ cache_x: { regexp: Object.fromEntries(sources.map((source) => [source, 1])) } }).group(
      'cache_x',
    );
    for (const name of samples) {
      const expected = sources.filter((source) => new RegExp(source).test(name)).reverse();
      expect(group.matchAll(name).map(({ pattern }) => pattern)).toEqual(expected);
      expect([group.match(name)?.pattern, group.match(name)?.pattern]).toEqual([expected[0], expected[0]]);
    }
  });
  fc.assert(property, { seed: 7, numRuns: 100 });
});

test('1,000 page rules stay right over more names than are remembered', () => {
  const each = (pattern) => Object.fromEntries(Array.from({ length: 500 }, (_, n) => [pattern(n), n + 1]));
  const pages = pagesOf({ regexp: each((n) => `^/Shop${n}/\\d+$`), glob: each((n) => `/blog${n}/**`) });
  const wrong = Array.from({ length: 25_000 }, (_, n) => n).filter(
    (n) => pages.match(`/${n % 3 ? 'sHOP' : '%62log'}${n % 500}/${n}`)?.ttl !== ((n % 500) + 1) * 1000,
  );
  expect(wrong).toEqual([]);
  expect(pages.match(`/blog7/${'x'.repeat(9000)}`)).toBe(pages.match('/blog7'));
});

test('a purge glob sees what a rule sees', () => {
  const glob = compileGlob('/café/*');
  const matches = (target) => pageForms(target).some((form) => glob.test(form));
  expect(['/CAF%C3%A9/.a/', '/café/a?b=/c', '/café/a/b'].map(matches)).toEqual([true, true, false]);
  for (const bad of ['', '/a[', 'x'.repeat(5000)])
    expect(() => compileGlob(bad)).toThrow(expect.objectContaining({ code: 'INVALID_ARGUMENT' }));
});
