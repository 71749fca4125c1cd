import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { adviseOnCookie } from '../../src/site-stats/cookies.js';
import { folderWith } from '../cli/support.js';
import { eventually, openCache } from '../support/cache.js';
import { openAdmin } from './support.js';

const PAGES = { cache_pages: { default: 60 } };
const linesFor = (name) => adviseOnCookie({ name, requests: 1 }).settle.map(({ line }) => JSON.parse(`{${line}}`));

test('an unknown cookie is listed without its value, until its line is in the config', async () => {
  const folder = folderWith({ 'xcacheconf.json': PAGES });
  const site = await openAdmin({ config: folder });
  await site.get('/a', { cookie: 'theme=secret; _ga=1' });
  await site.get('/b', { cookie: 'theme=secret; other=secret' });
  const view = await site.stats();
  expect(view.unknownCookies).toMatchObject([
    { name: 'theme', requests: 2 },
    { name: 'other', requests: 1 },
  ]);
  expect(JSON.stringify(view)).not.toContain('secret');
  writeFileSync(join(folder, 'xcacheconf.json'), JSON.stringify({ ...PAGES, ...linesFor('theme')[0] }));
  await eventually(async () => expect((await site.stats()).unknownCookies).toMatchObject([{ name: 'other' }]));
});

test.each(['theme', 'cart[id]', '*', '!a', 'a|b', '$x.y+', 'a:b@c%20', 'n'.repeat(70)])(
  'the lines for %s settle that cookie, and no other',
  (name) => {
    const [ignored, login, keyed] = linesFor(name.slice(0, 64));
    const reasons = (config) => {
      const cache = openCache({ ...PAGES, ...config });
      return [name, 'b'].map((each) => cache.explain('/', { headers: { cookie: `${each}=1` } }).reason);
    };
    expect(reasons(ignored)).toEqual([undefined, 'unknown-cookie']);
    expect(reasons(login)).toEqual(['logged-in', 'unknown-cookie']);
    if (keyed) expect(reasons({ cache_pages: { default: { ttl: 60, ...keyed } } })).toEqual(reasons(ignored));
  },
);

test.each(['', 'a b', '${HOME}', 'a"b'])('the name %j gets no line', (name) => expect(linesFor(name)).toEqual([]));
