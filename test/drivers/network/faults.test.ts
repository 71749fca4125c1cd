import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, afterEach, beforeAll, describe, expect, test, vi } from 'vitest';
import { hasBackend, startBackend, startRelay, waitFor } from '../../support/servers/index.js';
import {
  build,
  failureOf,
  forbidConsole,
  forTest,
  item,
  listKeys,
  NETWORK_DRIVERS,
  open,
  read,
  runChild,
  value,
} from './support.js';

forbidConsole();

for (const { name, backend, factory } of NETWORK_DRIVERS) {
  describe.skipIf(!hasBackend(backend, `the ${backend} fault tests`))(name, () => {
    let server;
    beforeAll(async () => {
      server = await startBackend(backend);
    });
    afterEach(() => server.thaw());
    afterAll(() => server.stop());

    const behindRelay = async () => {
      const relay = await forTest(startRelay(server, { record: true }));
      return { relay, driver: await open(factory, relay.entry) };
    };

    test('opens nothing and queues nothing before connect() or after close()', async () => {
      const relay = await forTest(startRelay(server));
      const driver = await build(factory, relay.entry);
      await expect(driver.set([item('early', 'x')])).rejects.toThrow('not connected');
      expect(relay.connections).toBe(0);
      await driver.connect();
      expect(await read(driver, 'early')).toEqual([undefined]);
      await driver.close();
      await expect(driver.get(['early'])).rejects.toThrow('not connected');
      await waitFor('the sockets to close', () => relay.connections === 0);
    });

    test('settles pending calls when the server dies, names the cause, and works after a restart', async () => {
      const driver = await open(factory, server.entry);
      await server.freeze();
      const pending = [driver.get(['a']), driver.set([item('a', 'lost')]), driver.swap('b', undefined, value('x'))];
      const failures = Promise.all(pending.map(failureOf));
      await server.kill();
      for (const error of await failures) expect(error.code).toBe('BACKEND_UNAVAILABLE');
      await expect(driver.connect()).rejects.toThrow(new RegExp(`at 127.0.0.1:${server.port}: .*ECONNREFUSED`));
      await expect(driver.set([item('a', 'offline')])).rejects.toThrow();
      await server.restart();
      await driver.connect();
      expect(await read(driver, 'a', 'b')).toEqual([undefined, undefined]);
    });

    test('a frozen server never counts as connected, and a new attempt replaces a hanging one', async () => {
      const driver = await open(factory, server.entry);
      await driver.set([item('kept', 'yes')]);
      await server.freeze();
      const pending = failureOf(driver.get(['kept']));
      const first = failureOf(driver.connect());
      expect((await pending).message).toContain('replaced');
      await sleep(100);
      const second = driver.connect();
      expect((await first).message).toContain('replaced');
      await server.thaw();
      await second;
      expect(await read(driver, 'kept')).toEqual(['yes']);
    });

    test('connect() gives up on a silent server and leaves no socket', async () => {
      const { relay, driver } = await behindRelay();
      relay.silence();
      await expect(driver.connect()).rejects.toThrow(/no answer|timed out/);
      await waitFor('the sockets to close', () => relay.connections === 0);
    });

    test('connect_timeout sets how long connecting may take', async () => {
      const relay = await forTest(startRelay(server));
      relay.silence();
      const driver = await build(factory, relay.entry, { connect_timeout: '120ms' });
      expect(driver.connectTimeout).toBe(120);
      await expect(driver.connect()).rejects.toThrow(/within 120 ms.*connect_timeout|timed out/);
    });

    test('progress grows with the part of a reply that arrives, and not with requests that nobody answers', async () => {
      const { relay, driver } = await behindRelay();
      await driver.set([item('large', 'x'.repeat(500_000))]);
      const before = driver.progress();
      const cut = relay.cutNextReply({ after: 'silence', minBytes: 10_000 });
      void failureOf(driver.get(['large']));
      await cut;
      await waitFor('the first part', () => driver.progress() >= before + 5000);
      relay.silence();
      const stalled = driver.progress();
      void failureOf(driver.set([item('unanswered', 'x'.repeat(5000))]));
      await waitFor('the request', () => relay.sent.includes('unanswered'));
      expect(driver.progress()).toBe(stalled);
    });

    test('a clean close by the server rejects what is pending', async () => {
      const { relay, driver } = await behindRelay();
      relay.silence();
      const pending = failureOf(driver.get(['never-answered']));
      await waitFor('the request', () => relay.sent.includes('never-answered'));
      relay.closeConnections();
      expect((await pending).code).toBe('BACKEND_UNAVAILABLE');
    });

    test.each(['close', 'silence'])('a reply cut midway, then %s, never leaks into a later one', async (after) => {
      const { relay, driver } = await behindRelay();
      const [a, b] = [randomBytes(2000).toString('hex'), randomBytes(2000).toString('hex')];
      await driver.set([item('cut-a', a), item('cut-b', b)]);
      const cut = relay.cutNextReply({ after, minBytes: 1000 });
      const pending = failureOf(driver.get(['cut-a']));
      await cut;
      if (after === 'close') await pending;
      await driver.connect();
      expect((await pending).code).toBe('BACKEND_UNAVAILABLE');
      expect(await read(driver, 'cut-b', 'cut-a')).toEqual([b, a]);
    });

    test('a write whose reply was lost is not sent again', async () => {
      const { relay, driver } = await behindRelay();
      const other = await open(factory, server.entry);
      relay.silence('replies');
      const pending = failureOf(driver.set([item('once', 'only-once')]));
      await waitFor('the write', async () => (await read(other, 'once'))[0]);
      await other.delete(['once']);
      relay.closeConnections();
      relay.resume();
      await pending;
      await driver.connect();
      expect(await read(driver, 'once')).toEqual([undefined]);
      expect(relay.sent.toString('latin1').split('only-once')).toHaveLength(2);
    });

    test('connect() drops writes that had not left yet', async () => {
      const { relay, driver } = await behindRelay();
      await driver.set([item('held', 'before')]);
      const writes = Array.from({ length: 20 }, (_, index) => [
        driver.set([item(`unsent-${index}`, 'x')]),
        driver.swap(`unsent-swap-${index}`, undefined, value('x')),
        driver.swap('held', Buffer.from('before'), undefined),
        driver.delete(['held']),
      ]);
      const failures = Promise.all(writes.flat().map(failureOf));
      await driver.connect();
      await failures;
      expect(await read(driver, 'held')).toEqual(['before']);
      expect(relay.sent.includes('unsent')).toBe(false);
    });

    test('a get of several keys is sent whole before any reply', async () => {
      const { relay, driver } = await behindRelay();
      const keys = ['one', 'two', 'three', 'four', 'five'].map((key) => `trip-${key}`);
      relay.silence('replies');
      const pending = failureOf(driver.get(keys));
      await waitFor('all keys', () => keys.every((key) => relay.sent.includes(key)));
      await driver.close();
      expect((await pending).message).toContain('closed');
    });

    test('keys that UTF-8 would merge stay apart', async () => {
      const driver = await open(factory, server.entry);
      const keys = ['\ud800', '\ud801', '\udc00', '\ufffd', '\ufffdd800', '😀', '\0', ''].map((end) => `odd:${end}`);
      await driver.set(keys.map((key, index) => item(key, `${index}`)));
      expect(await read(driver, ...keys)).toEqual(keys.map((_, index) => `${index}`));
      if (!driver.keys) return;
      expect(await listKeys(driver, 'odd:')).toEqual(keys.toSorted());
      expect(await listKeys(driver, 'odd:\ud83d')).toEqual(['odd:😀']);
    });

    test.each([-600_000, 600_000])('a host whose clock is off by %i ms agrees on time and expiry', async (skew) => {
      const realNow = Date.now;
      const honest = await open(factory, server.entry);
      await honest.set([item(`theirs${skew}`, 'x')]);
      const clock = vi.spyOn(Date, 'now').mockImplementation(() => realNow() + skew);
      const skewed = await open(factory, server.entry);
      expect(Math.abs((await skewed.time()) - realNow())).toBeLessThan(10_000);
      expect(await read(skewed, `theirs${skew}`)).toEqual(['x']);
      await skewed.set([item(`long${skew}`, 'x'), item(`short${skew}`, 'x', 50)]);
      await sleep(60);
      expect(await read(skewed, `short${skew}`)).toEqual([undefined]);
      clock.mockRestore();
      expect(await read(honest, `long${skew}`)).toEqual(['x']);
    });

    // A child process loads the installed ioredis.
    if (name === 'ioredis 5') return;

    test('close() on a frozen server lets the process end', async () => {
      const result = await runChild(backend, server.entry, 'close', () => server.freeze());
      expect(result).toEqual({ code: 0, output: 'alive\nrejected,rejected\n' });
    });

    // The mongodb client has no way to unreference its sockets.
    if (backend === 'mongodb') return;

    test('an idle driver lets the process end', async () => {
      expect(await runChild(backend, server.entry, 'idle')).toEqual({ code: 0, output: 'alive\n' });
    });
  });
}
