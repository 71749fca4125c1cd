import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { type Finding, request, save, startWorker, stateOf } from './site.js';

const MB = 1024 * 1024;
const MEMORY = 64 * MB;
const DISK = 256 * MB;
const CLIENTS = 64;
const HOT_PAGES = 100;
/** One request in so many is for a hot page. */
const HOT_EVERY = 10;
const WARM_UP = 30_000;
const SAMPLES = 20;
const LONGEST = 60 * 60_000;

async function diskUse(folder: string): Promise<number> {
  // du complains of files that are evicted while it walks, and still gives the total.
  const { stdout } = await promisify(execFile)('du', ['-sk', folder]).catch((failure: { stdout: string }) => failure);
  return Number.parseInt(stdout, 10) * 1024;
}

async function inParallel(count: number, work: (index: number) => Promise<unknown>): Promise<void> {
  const until = Date.now() + LONGEST;
  let next = 0;
  const client = async (): Promise<void> => {
    while (next < count) {
      if (Date.now() > until) throw new Error(`Gave up after ${next} of ${count} requests`);
      await work(next++);
    }
  };
  await Promise.all(Array.from({ length: CLIENTS }, client));
}

/** Distinct URLs without end, on the default driver, beside a few hot pages. */
export async function soakUnderFlood(folder: string, urls: number): Promise<Finding[]> {
  save(folder, 'xcacheconf.json', {
    cache_memory: MEMORY,
    cache_hosts: { file: { path: 'files', max_size: DISK } },
    cache_pages: { regexp: { '^/pages/': '1d', '^/pages/uncached': 0 } },
  });
  const worker = await startWorker(folder);
  // The base is the app under the same load with nothing cached, when V8 has grown its young heap.
  await inParallel(WARM_UP, (index) => request(worker, `/pages/uncached${index}`));
  const base = (await stateOf(worker)).rss;
  for (let id = 0; id < HOT_PAGES; id++) await request(worker, `/pages/hot${id}`);

  const seen = { hot: 0, hits: 0, wrong: 0, rss: 0, disk: 0 };
  const visit = async (id: string): Promise<boolean> => {
    const { body, isHit } = await request(worker, `/pages/${id}`);
    if (!body.startsWith(`${id}<`)) seen.wrong++;
    return isHit;
  };
  const began = performance.now();
  await inParallel(urls, async (index) => {
    await visit(`cold${index}`);
    if (index % HOT_EVERY === 0) {
      const isHit = await visit(`hot${seen.hot++ % HOT_PAGES}`);
      if (isHit) seen.hits++;
    }
    if ((index + 1) % Math.floor(urls / SAMPLES) !== 0) return;
    const [{ rss }, disk] = [await stateOf(worker), await diskUse(join(folder, 'files'))];
    Object.assign(seen, { rss: Math.max(seen.rss, rss), disk: Math.max(seen.disk, disk) });
    console.error(`${index + 1} URLs: ${Math.round(rss / MB)} MB in memory, ${Math.round(disk / MB)} MB on disk`);
  });
  const seconds = (performance.now() - began) / 1000;
  const { outages } = await stateOf(worker);
  await worker.stop();
  return [
    ['distinct URLs', urls],
    ['new URLs a second', Math.round(urls / seconds)],
    ['wrong pages', seen.wrong, seen.wrong === 0],
    ['base memory, MB', Math.round(base / MB)],
    [
      `most memory above the base, MB (limit ${(2 * MEMORY) / MB})`,
      Math.round((seen.rss - base) / MB),
      seen.rss - base <= 2 * MEMORY,
    ],
    [`most disk, MB (cap ${DISK / MB})`, Math.round(seen.disk / MB), seen.disk <= DISK],
    ['hits on hot pages', `${seen.hits} of ${seen.hot}`, seen.hits >= 0.99 * seen.hot],
    ['times that the disk counted as down', outages],
  ];
}
