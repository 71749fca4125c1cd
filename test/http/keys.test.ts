import { describe, expect, test } from 'vitest';
import { FRONTS, openSite } from '../support/site.js';

async function runsFor(site, requests) {
  const runs = [];
  for (const [path, headers] of requests) runs.push(Number(/\d+/.exec((await site.get(path, headers)).text)));
  return runs;
}

describe.each(FRONTS)('$name', (front) => {
  test('host, path and query tell pages apart', async () => {
    const site = await openSite({ front });
    const a = { host: 'a.test' };
    const requests = [
      ['/', a],
      ['/', { host: 'b.test' }],
      ['/?x=1', a],
      ['/?x=2', a],
      ['/X', a],
      ['/x', a],
      ['/', { host: 'A.TEST' }],
    ];
    expect(await runsFor(site, requests)).toEqual([1, 2, 3, 4, 5, 6, 1]);
    expect((await site.get('/b', { host: 'a.test/a' })).cache).toBe('fwd=bypass; detail=odd-request');
    expect((await site.get(`/${'x'.repeat(9000)}`)).cache).toBe('fwd=bypass; detail=odd-request');
  });

  test.each([
    [false, [1, 2, 3, 4]],
    ['10.0.0.1', [1, 2, 3, 4]],
    ['loopback', [1, 2, 3, 3]],
  ])('forwarded headers tell pages apart under trust proxy %s', async (trust, expected) => {
    const site = await openSite({ front, before: (app) => app.set('trust proxy', trust) });
    const forwarded = [
      {},
      { 'x-forwarded-proto': 'https' },
      { 'x-forwarded-host': 'a.test, b' },
      { 'x-forwarded-host': 'a.test' },
    ];
    expect(
      await runsFor(
        site,
        forwarded.map((headers) => ['/', headers]),
      ),
    ).toEqual(expected);
  });

  describe.each(['before', 'routes', 'late'])('POST, with the parser in %s', (side) => {
    const json = { 'content-type': 'application/json' };
    const open = () =>
      openSite({
        front,
        config: { cache_post: true },
        before: (app, express) => {
          if (side === 'before') app.use(express.json({ limit: '5mb' }));
          if (side === 'late') app.use((_req, _res, next) => setTimeout(next, 20));
        },
        routes: (app, _, express) =>
          app.post('/', express.json({ limit: '5mb' }), (req, res) => res.json({ run: res.locals.run, got: req.body })),
      });

    test('is keyed on its body, which the handler still gets', async () => {
      const site = await open();
      const big = 'x'.repeat(600_000);
      const answers = [];
      for (const body of [
        '{"q":1}',
        '{"q":2}',
        ['{"q"', ':1}'],
        `{"q":"${big}"}`,
        `{"q":"${big}"}`,
        `{"q":"${big}y"}`,
      ]) {
        const { text, headers } = await site.post('/', body, json);
        expect(headers['cache-control']).toBe('no-cache, must-revalidate');
        expect(JSON.parse(text).got).toEqual(JSON.parse([body].flat().join('')));
        answers.push(JSON.parse(text).run);
      }
      expect(answers).toEqual([1, 2, 1, 3, 3, 4]);
      expect((await site.get('/')).text).toBe('run 5 of /');
    });

    test('passes when it is multipart or over 1 MB, and may be empty', async () => {
      const site = await open();
      const huge = `{"q":"${'x'.repeat(2_000_000)}"}`;
      for (const body of [huge, [huge.slice(0, 10), huge.slice(10)]]) {
        const { cache, text } = await site.post('/', body, json);
        expect([cache, JSON.parse(text).got.q.length]).toEqual(['fwd=bypass; detail=body-too-large', 2_000_000]);
      }
      expect((await site.post('/', 'x', { 'content-type': 'multipart/form-data; boundary=a' })).cache).toBe(
        'fwd=bypass; detail=multipart',
      );
      expect((await site.post('/', '', json)).status).toBe(200);
      expect((await site.post('/', '', json)).cache).toBe('hit');
      expect((await site.post('/', [''], { ...json, 'transfer-encoding': 'chunked' })).status).toBe(200);
    });
  });
});

test('a body that something else has read is not mistaken for an empty one', async () => {
  const site = await openSite({
    front: FRONTS[1],
    config: { cache_post: true },
    before: (app, express) => app.use(express.json(), (req, _res, next) => req.on('end', next).resume()),
  });
  expect((await site.post('/', 'abc', { 'content-type': 'text/plain' })).cache).toBe(
    'fwd=bypass; detail=body-unreadable',
  );
});

test('a GET with a body cannot poison the page without one', async () => {
  const routes = (app, _, express) => app.get('/', express.text(), (req, res) => res.send(req.body || 'none'));
  const site = await openSite({ routes });
  expect((await site.send('GET', '/', { 'content-type': 'text/plain', 'content-length': 4 }, 'evil')).text).toBe(
    'evil',
  );
  expect((await site.get('/')).text).toBe('none');
});

test('ignored parameters leave the key, also under cache_get: false', async () => {
  const site = await openSite({ config: { cache_ignore_params: ['utm_*'], cache_get: false } });
  expect(
    await runsFor(site, [['/'], ['/?utm_a=1'], ['/?%75tm_b&utm_c=2'], ['/?utm_a=1&p=2'], ['/?utm_a=1&p=2']]),
  ).toEqual([1, 1, 1, 2, 3]);
});

describe('Vary', () => {
  const routes = (app) =>
    app.get('/', (req, res) => res.vary('X-Lang').send(`${res.locals.run} ${req.headers['x-lang']}`));

  test('each variant is a page of its own, and absent differs from empty', async () => {
    const site = await openSite({ routes });
    const variants = [{ 'x-lang': 'en' }, { 'x-lang': 'fr' }, {}, { 'x-lang': '' }].map((headers) => ['/', headers]);
    expect(await runsFor(site, [...variants, ...variants])).toEqual([1, 2, 3, 4, 1, 2, 3, 4]);
    expect((await site.get('/', { 'x-lang': 'de' })).cache).toBe('fwd=vary-miss; stored');
  });

  test('simultaneous misses share only within a variant', async () => {
    const slow = (app) => routes(app.use((_req, _res, next) => setTimeout(next, 50)));
    const site = await openSite({ routes: slow });
    const languages = Array.from({ length: 30 }, (_, index) => ['en', 'fr', 'de'][index % 3]);
    const responses = await Promise.all(languages.map((language) => site.get('/', { 'x-lang': language })));
    expect(responses.map(({ text }) => text.slice(2))).toEqual(languages);
    expect(site.runs).toBe(3);
  });

  test('a URL keeps at most 32', async () => {
    const site = await openSite({ routes });
    for (let index = 0; index < 50; index++) await site.get('/', { 'x-lang': `l${index}` });
    let hits = 0;
    for (let index = 0; index < 50; index++)
      hits += (await site.send('HEAD', '/', { 'x-lang': `l${index}` })).cache === 'hit';
    expect(hits).toBe(32);
  });

  test("a rule's names are added to the response's", async () => {
    const site = await openSite({ config: { cache_pages: { default: { ttl: 60, vary: ['Accept-Language'] } } } });
    const requests = ['en', 'fr', 'en'].map((language) => ['/', { 'accept-language': language }]);
    expect(await runsFor(site, requests)).toEqual([1, 2, 1]);
    expect((await site.get(...requests[0])).headers.vary).toBe('accept-language');
  });
});

describe('options', () => {
  test('a client cannot force a bypass, and the app can', async () => {
    const options = {
      bypass: (req) => req.headers['x-do'] === 'bypass',
      refresh: (req) => req.headers['x-do'] === 'refresh',
    };
    const site = await openSite({ options });
    const asks = [
      {},
      { 'cache-control': 'no-cache, no-store, max-age=0', pragma: 'no-cache' },
      { 'x-do': 'bypass' },
      {},
      { 'x-do': 'refresh' },
      {},
    ];
    expect(
      await runsFor(
        site,
        asks.map((headers) => ['/', headers]),
      ),
    ).toEqual([1, 1, 2, 1, 3, 3]);
    expect((await site.get('/', { 'x-do': 'bypass' })).headers['cache-control']).toContain('private');
  });

  test('key adds to the key, and keeps the page from a CDN', async () => {
    const site = await openSite({ options: { key: (req) => req.headers['x-plan'] } });
    const gold = { 'x-plan': 'gold' };
    expect(await runsFor(site, [['/', gold], ['/'], ['/other', gold], ['/', gold]])).toEqual([1, 2, 3, 1]);
    expect((await site.get('/', gold)).headers['cache-control']).toBe('private, max-age=60');
  });

  test.each([
    [async () => 'a', /returned a promise/],
    [() => ({}), /must return a string/],
    [(req) => req.user.id, /key option threw/],
  ])('a key that fails is reported, and the page is served uncached', async (key, message) => {
    const site = await openSite({ options: { key } });
    expect(await runsFor(site, [['/'], ['/']])).toEqual([1, 2]);
    expect(site.cache.logs).toEqual([expect.stringMatching(message)]);
  });

  test('misuse is refused by name', async () => {
    const { cache } = await openSite({});
    expect(() => cache.middleware({ ttl: 5 })).toThrow(/no option "ttl"/);
    expect(() => cache.middleware({ key: 'a' })).toThrow(/must be a function/);
    expect(() => cache.listener()).toThrow(/takes the Express app/);
    expect(() => cache.control({}, {})).toThrow(/takes the response first/);
  });
});
