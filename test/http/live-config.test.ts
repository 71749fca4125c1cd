import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { eventually, tempFolder, travel } from '../support/cache.js';
import { openSite } from '../support/site.js';

async function openTunedSite(rule) {
  const file = join(tempFolder(), 'xcacheconf.json');
  const save = (text) => writeFileSync(file, text);
  const textOf = (value, more) =>
    JSON.stringify({ cache_driver: 'file', cache_pages: { '/': value }, ...more }, null, 2);
  save(textOf(rule));
  const site = await openSite({ config: file });
  const tune = (value, more) => {
    const reloaded = new Promise((resolve) => site.cache.on('reload', resolve));
    save(textOf(value, more));
    return reloaded;
  };
  await site.get('/');
  await eventually(async () => expect((await site.get('/')).cache).toBe('hit'));
  return Object.assign(site, { file, save, tune });
}

test('a shortened TTL applies to the page already stored, and a longer one to the next', async () => {
  const site = await openTunedSite('1h');
  expect(site.cache.explain('/').rule).toMatchObject({ file: site.file, line: 4, ttl: 3600 });
  await site.tune(100);
  expect(await site.get('/')).toMatchObject({ cache: 'hit', headers: { 'cache-control': 'public, max-age=100' } });
  travel(101_000);
  expect((await site.get('/')).text).toBe('run 2 of /');
  await site.tune('1d');
  expect((await site.get('/')).headers['cache-control']).toBe('public, max-age=100');
});

test('a tag added to a rule reaches the page, and cache_enabled switches it all off', async () => {
  const site = await openTunedSite(600);
  await site.tune({ ttl: 600, tags: ['new'] });
  await site.cache.purge({ tags: ['new'] });
  expect((await site.get('/')).text).toBe('run 2 of /');
  await site.tune(600, { cache_enabled: false });
  const { cache, headers } = await site.get('/');
  expect([cache, headers['cache-control']]).toEqual(['fwd=bypass; detail=disabled', undefined]);
});

test('a broken edit is reported, and the last good config stays', async () => {
  const site = await openTunedSite(600);
  site.save('{ "cache_pages": { "/": -5 } }');
  await eventually(() => expect(site.cache.stats().config.error).toContain('negative'));
  expect((await site.get('/')).cache).toBe('hit');
  expect(await site.tune(600, { cache_namespace: 'other' })).toMatchObject({ needsRestart: ['cache_namespace'] });
  expect(site.cache.stats().config.error).toBeUndefined();
  expect(site.cache.logs.at(-1)).toBe('xcache: Restart the app to apply cache_namespace.');
});
