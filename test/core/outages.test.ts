import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { eventually, openCache, tempFolder } from '../support/cache.js';
import { BACKENDS, hasBackend, startBackend, startRelay } from '../support/servers/index.js';
import { openSite } from '../support/site.js';
import { startLoad } from './load.js';

const stateOf = (cache) => cache.stats().backends[0].state;

for (const driver of BACKENDS) {
  describe.skipIf(!hasBackend(driver, 'the outage tests'))(driver, () => {
    let server;
    let relay;
    beforeEach(async () => {
      server = await startBackend(driver);
      relay = await startRelay(server);
    });
    afterEach(async () => {
      await relay.stop();
      await server.stop();
    });

    const configFor = ({ entry }) => ({
      cache_driver: driver,
      cache_fallback: 'file',
      cache_timeout: 0.25,
      cache_hosts: { [driver]: entry, file: { path: tempFolder() } },
    });

    test('under load, no request fails or gets a wrong page, whatever happens to the server', async () => {
      await server.kill();
      // Memory would hide most reads from the faults.
      const load = await startLoad({ ...configFor(relay), cache_memory: '40kB' });
      const hitsWhile = (state) => load.untilHits(() => stateOf(load.cache) === state);
      await hitsWhile('fallback');
      for (const [fault, recovery] of [
        [() => {}, server.restart],
        [server.kill, server.restart],
        [server.freeze, server.thaw],
      ]) {
        await fault();
        await hitsWhile('fallback');
        await recovery();
        await hitsWhile('up');
      }
      for (const after of ['close', 'silence', 'continue']) {
        await relay.cutNextReply({ after, minBytes: 4000 });
        await hitsWhile('up');
      }
      expect(await load.stop()).toEqual([]);
    }, 120_000);

    test('a process whose connection is cut does not serve from memory what another has purged', async () => {
      const site = await openSite({ config: configFor(relay) });
      const other = openCache({ ...configFor(server), cache_timeout: 10 });
      onTestFinished(relay.resume);
      for (const cut of [relay.silence, relay.closeConnections]) {
        const old = await eventually(async () => {
          const { text, cache } = await site.get('/');
          expect([cache, stateOf(site.cache)]).toEqual(['hit', 'up']);
          return text;
        });
        cut();
        expect(await other.purge({ url: '/' })).toMatchObject({ queued: false });
        await sleep(driver === 'redis' ? 100 : 1000);
        expect((await site.get('/')).text).not.toBe(old);
        relay.resume();
      }
    });
  });
}
