import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, vi } from 'vitest';
import { openSite } from '../support/site.js';

const [PAGES, READERS, HITS] = [6, 3, 20];

const bodyOf = (page, version) => `${version} ${`page ${page} at ${version}. `.repeat(500)}`;

/** A site with steady readers, and an editor who changes pages and purges them. `stop` gives what went wrong. */
export async function startLoad(config) {
  const versions = Array(PAGES).fill(0);
  const purgedUpTo = Array(PAGES).fill(0);
  const routes = (app, cache) =>
    app.get('/:page', ({ params: { page } }, res) => {
      cache.control(res, { tags: [`page:${page}`] });
      res.send(bodyOf(page, versions[page]));
    });
  const site = await openSite({ config, routes });
  const faults = [];
  let hits = 0;
  let isRunning = true;

  const read = async (page) => {
    const oldest = purgedUpTo[page];
    const { status, text, cache } = await site.get(`/${page}`);
    const version = Number.parseInt(text, 10);
    if (status !== 200 || text !== bodyOf(page, version)) faults.push(`/${page}: ${status} ${text.slice(0, 40)}`);
    if (version < oldest) faults.push(`/${page}: version ${version} after the purge for ${oldest}`);
    if (cache === 'hit') hits++;
  };
  const edit = async (page) => {
    const version = ++versions[page];
    await site.cache.purge(version % 2 ? { tags: [`page:${page}`] } : { url: `/${page}` });
    purgedUpTo[page] = version;
  };
  const repeat = async (work, pause, first) => {
    for (let turn = first; isRunning; turn++) {
      await work(turn % PAGES).catch((error) => faults.push(error.stack));
      await sleep(pause);
    }
  };
  const loops = [repeat(edit, 60, 0), ...Array.from({ length: READERS }, (_reader, at) => repeat(read, 10, 2 * at))];
  const stop = async () => {
    isRunning = false;
    await Promise.all(loops);
    return faults;
  };
  onTestFinished(stop);

  /** Waits for a run of hits, all while the condition holds. */
  const untilHits = (condition) => {
    let since = hits;
    const check = () => {
      if (!condition()) since = hits;
      expect(hits - since).toBeGreaterThanOrEqual(HITS);
    };
    return vi.waitFor(check, { timeout: 30_000, interval: 10 });
  };
  return { ...site, stop, untilHits };
}
