import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { expect, onTestFinished, test } from 'vitest';
import { openAdmin } from './support.js';

const LABEL = String.raw`[a-z]+="(?:[^"\\\n]|\\["\\n])*"`;
const LINE = new RegExp(
  String.raw`^(# HELP \w+ [^\\]+|# TYPE \w+ (counter|gauge)|xcache_\w+(\{${LABEL}(,${LABEL})*\})? [\d.e+-]+)$`,
);

async function scrape(site) {
  const { text, headers } = await site.get('/_cache/metrics');
  expect(headers['content-type']).toBe('text/plain; version=0.0.4; charset=utf-8');
  const lines = text.split('\n');
  expect(lines.pop()).toBe('');
  for (const line of lines) expect(line).toMatch(LINE);
  const series = lines.filter((line) => !line.startsWith('#')).map((line) => line.replace(/ \S+$/, ''));
  expect(new Set(series).size).toBe(series.length);
  return lines;
}

test('stats, events, the diagnostics channel and the metrics agree, and no URL becomes a label', async () => {
  const site = await openAdmin({ config: { cache_pages: { glob: { '/products/*': 60 } } } });
  const [heard, published] = [[], []];
  const publish = (decision) => published.push(decision);
  site.cache.on('decision', (decision) => heard.push(decision));
  subscribe('xcache:decision', publish);
  onTestFinished(() => unsubscribe('xcache:decision', publish));
  for (const id of ['sencha', 'sencha', 'sencha', 'assam']) await site.get(`/products/${id}`);
  await site.get('/products/sencha', { cookie: 'session=1' });

  const lines = await scrape(site);
  const rule = 'group="cache_pages",rule="glob:/products/*"';
  expect(lines).toEqual(
    expect.arrayContaining([
      '# TYPE xcache_decisions_total counter',
      `xcache_decisions_total{${rule},outcome="hit"} 2`,
      `xcache_decisions_total{${rule},outcome="stale"} 0`,
      `xcache_decisions_total{${rule},outcome="miss"} 2`,
      `xcache_decisions_total{${rule},outcome="pass"} 1`,
      'xcache_decisions_total{group="cache_pages",rule="none",outcome="pass"} 1',
      `xcache_saved_seconds_total{${rule}} ${site.cache.stats().saved / 1000}`,
      'xcache_uncached_total{reason="logged-in"} 1',
      '# TYPE xcache_memory_limit_bytes gauge',
      'xcache_memory_limit_bytes 67108864',
      'xcache_backend_state{driver="memory",state="up"} 1',
      'xcache_backend_state{driver="memory",state="down"} 0',
      'xcache_config_valid 1',
    ]),
  );
  expect(lines.join()).not.toMatch(/sencha|assam/);
  expect(site.cache.stats()).toMatchObject({ hits: 2, misses: 2, passes: 2 });
  expect(heard.map(({ outcome }) => outcome).sort()).toEqual(['hit', 'hit', 'miss', 'miss', 'pass', 'pass']);
  expect(published).toEqual(heard);
});

test('labels are escaped and short, and different rules stay apart', async () => {
  const long = '🍵'.repeat(100);
  const names = ['say "hi"\\\nbye', `${long}a`, `${long}b`, `x${long}`, 'half\ud800', 'half\ud801'];
  const site = await openAdmin({ config: { cache_methods: Object.fromEntries(names.map((name) => [name, 60])) } });
  for (const name of names) await site.cache.wrap(name, () => 1)();
  const lines = (await scrape(site)).filter((line) => line.startsWith('xcache_saved_seconds_total{group="cache_m'));
  const labels = lines.map((line) => /rule="(.*)"/.exec(line)[1]);
  expect(labels).toHaveLength(names.length);
  expect(labels[0]).toBe(String.raw`exact:say \"hi\"\\\nbye`);
  for (const label of labels) expect(label).toMatch(/^[^\ufffd]{1,120}$/);
});
