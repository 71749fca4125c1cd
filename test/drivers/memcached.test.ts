import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import memjs from 'memjs';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { memcachedDriver } from '../../src/drivers/memcached/index.js';
import { MemcachedServer, Opcode } from '../../src/drivers/memcached/server.js';
import { Session } from '../../src/drivers/network/connector.js';
import { ask, hasProgram, makeCertificate, startMemcached, startRelay, waitFor } from '../support/servers/index.js';
import { failureOf, forbidConsole, forTest, item, open, read, value } from './network/support.js';

const DAY = 86_400_000;
forbidConsole();

function tempDir() {
  const dir = mkdtempSync(join(tmpdir(), 'xcache-memcached-'));
  onTestFinished(() => rmSync(dir, { recursive: true }));
  return dir;
}

describe.skipIf(!hasProgram('memcached', 'the Memcached tests'))('memcached', () => {
  const start = async (args?) => {
    const server = await forTest(startMemcached(args));
    return { server, driver: await open(memcachedDriver, server.entry) };
  };

  test('takes keys that the server would refuse', async () => {
    const { driver } = await start();
    const keys = ['k'.repeat(250), 'k'.repeat(251), 'k'.repeat(70_000), 'a b\r\nflush_all', 'é'.repeat(200), '#a', ''];
    await driver.set(keys.map((key, index) => item(key, `${index}`)));
    expect(await read(driver, ...keys)).toEqual(keys.map((_, index) => `${index}`));
  });

  test('keeps TTLs under a second and over 30 days', async () => {
    const { server, driver } = await start();
    const long = [30 * DAY - 2000, 30 * DAY, 31 * DAY, 365 * DAY, Infinity];
    await driver.set([item('short', 'x', 50), ...long.map((ttl) => item(`${ttl}`, 'x', ttl))]);
    expect(await ask(server.port, 'mg short t\r\n')).toMatch(/^HD t[123]\r/);
    await sleep(60);
    expect(await read(driver, 'short', ...long.map(String))).toEqual([undefined, 'x', 'x', 'x', 'x', 'x']);
    expect(await driver.swap('short', Buffer.from('x'), value('y'))).toBe(false);
    expect(await driver.swap('short', undefined, value('y'))).toBe(true);
    const later = Date.now() + 32 * DAY;
    vi.spyOn(Date, 'now').mockReturnValue(later);
    expect(await read(driver, `${31 * DAY}`, `${365 * DAY}`)).toEqual([undefined, 'x']);
  });

  test.each([1, 2])('stores up to an item limit of %i MB, and keeps the old value beyond it', async (megabytes) => {
    const { driver } = await start(['-I', `${megabytes}m`]);
    expect(driver.maxValueSize).toBe(megabytes * 2 ** 20 - 512);
    const [key, bytes] = ['k'.repeat(250), randomBytes(driver.maxValueSize)];
    await driver.set([{ key, bytes, ttl: 60_000 }]);
    const tooLarge = driver.set([{ key, bytes: Buffer.alloc(megabytes * 2 ** 20), ttl: 60_000 }]);
    await expect(tooLarge).rejects.toMatchObject({ code: 'ENTRY_TOO_LARGE' });
    expect((await driver.get([key]))[0].equals(bytes)).toBe(true);
  });

  test("another program's value, or a changed one, is a miss that can be replaced", async () => {
    const { server, driver } = await start();
    await driver.set([item('changed', 'x')]);
    await ask(server.port, 'append changed 0 0 1\r\ny\r\n');
    await ask(server.port, 'set foreign 0 0 12\r\nzzzzzzzzzzzz\r\n');
    expect(await read(driver, 'changed', 'foreign')).toEqual([undefined, undefined]);
    expect(await driver.swap('foreign', undefined, value('ours'))).toBe(true);
  });

  test('a reply that lost its middle is never completed from the next one', async () => {
    const relay = await forTest(startRelay(await forTest(startMemcached())));
    const driver = await open(memcachedDriver, relay.entry);
    await driver.set([item('a', 'a'.repeat(4000)), item('b', 'b'.repeat(4000))]);
    const cut = relay.cutNextReply({ after: 'continue' });
    const torn = read(driver, 'a').catch(() => [undefined]);
    await cut;
    await expect(driver.get(['b'])).rejects.toThrow('binary protocol');
    expect(await torn).toEqual([undefined]);
  });

  test.each([2 ** 31, 2 ** 32])('goes on when the request counter passes %i', async (limit) => {
    const { port } = await forTest(startMemcached());
    const session = new Session();
    onTestFinished(() => session.end('done'));
    const server = new MemcachedServer(memjs, { host: '127.0.0.1', port }, undefined, session, limit - 2);
    const replies = await Promise.all([1, 2, 3].map(() => server.send({ opcode: Opcode.get, key: 'a' })));
    expect(replies.map(({ header }) => header.opaque)).toEqual([limit - 1, limit % 2 ** 32, (limit + 1) % 2 ** 32]);
  });

  test('ignores MEMCACHE_ variables and PHP tuning options, and leaves its options alone', async () => {
    onTestFinished(() => void vi.unstubAllEnvs());
    vi.stubEnv('MEMCACHE_USERNAME', 'somebody').stubEnv('MEMCACHE_PASSWORD', 'else');
    const server = await forTest(startMemcached());
    const options = Object.freeze({ OPT_DISTRIBUTION_CONSISTENT: true });
    const driver = await open(() => memcachedDriver({ host: server.entry.host, options }), {});
    await driver.set([item('a', 'x')]);
    expect(await ask(server.port, 'mg a\r\n')).toMatch(/^HD/);
  });

  test('a full server that evicts nothing refuses a write, and keeps what a swap would replace', async () => {
    const { driver } = await start(['-M', '-m', '2']);
    const filler = 'x'.repeat(20_000);
    await driver.set([item('kept', filler)]);
    const refusal = await failureOf(driver.set(Array.from({ length: 300 }, (_, index) => item(`${index}`, filler))));
    expect(refusal).toMatchObject({ code: 'ENTRY_TOO_LARGE', message: expect.stringContaining('is full') });
    await expect(driver.swap('kept', Buffer.from(filler), value('y'.repeat(20_000)))).rejects.toThrow('is full');
    // A pinned record is evicted rather than left out of date.
    expect(await driver.swap('kept', Buffer.from(filler), { ...value(filler), pinned: true })).toBe(false);
    expect(await read(driver, 'kept')).toEqual([undefined]);
  });

  test('names the cause when the server speaks only text', async () => {
    await expect(start(['-B', 'ascii'])).rejects.toThrow(/only the text protocol/);
  });

  test('refuses a server without CAS', async () => {
    await expect(start(['-C'])).rejects.toThrow('has CAS turned off');
  });

  test("hosts that agree with each other but not with the server's clock share one offset", async () => {
    const server = await forTest(startMemcached());
    const realNow = Date.now;
    let skew = 300_000;
    vi.spyOn(Date, 'now').mockImplementation(() => realNow() + skew);
    const first = await open(memcachedDriver, server.entry);
    skew += 300;
    const second = await open(memcachedDriver, server.entry);
    const instant = Date.now();
    Date.now.mockReturnValue(instant);
    expect(await second.time()).toBe(await first.time());
  });

  test('a pool spreads keys evenly in any order, and a new member takes only its share', async () => {
    const servers = await Promise.all([1, 2, 3].map(() => forTest(startMemcached())));
    const pool = (...members) => open(memcachedDriver, { host: members.map((at) => servers[at].entry.host).join() });
    const keys = Array.from({ length: 3000 }, (_, index) => `key:${index}`);
    await (await pool(0, 1)).set(keys.map((key) => item(key, 'x')));
    const hits = async (driver) => (await driver.get(keys)).filter(Boolean).length / keys.length;
    expect(await hits(await pool(1, 0))).toBe(1);
    expect(await hits(await pool(0))).toBeCloseTo(1 / 2, 1);
    expect(await hits(await pool(2, 0, 1))).toBeCloseTo(2 / 3, 1);
    expect((await (await pool(0, 1, 2)).space()).total).toBe(3 * 64 * 2 ** 20);
  });

  test('a pool with a dead member is down, and moves no key', async () => {
    const [alive, dead] = await Promise.all([1, 2].map(() => forTest(startMemcached())));
    const driver = await open(memcachedDriver, { host: `${alive.entry.host},${dead.entry.host}` });
    await dead.kill();
    await waitFor('the failure', () => driver.get(['a']).then(() => false, Boolean));
    await expect(driver.connect()).rejects.toThrow(`ECONNREFUSED ${dead.entry.host}`);
    await expect(driver.set([item('a', 'x')])).rejects.toThrow();
    expect(await ask(alive.port, 'stats\r\n', /END\r\n$/)).toContain('STAT curr_items 0\r');
  });

  test.skipIf(!hasProgram('openssl', 'the TLS tests'))('speaks TLS', async () => {
    const { cert, key } = makeCertificate(tempDir());
    const server = await forTest(startMemcached(['-Z', '-o', `ssl_chain_cert=${cert},ssl_key=${key}`]));
    const driver = await open(memcachedDriver, server.entry, { tls: { ca: cert } });
    expect(await driver.swap('a', undefined, value('x'))).toBe(true);
    await expect(open(memcachedDriver, server.entry, { tls: true })).rejects.toThrow(/self.signed certificate/);
  });

  test('logs in with SASL PLAIN', async () => {
    // Stands in for saslauthd, which the server's SASL library asks about a password.
    const dir = tempDir();
    const checker = createServer((socket) => {
      socket.once('data', (request) => socket.end(request.includes('sesame') ? '\0\x02OK' : '\0\x02NO'));
    }).listen(join(dir, 'mux'));
    await once(checker, 'listening');
    onTestFinished(() => void checker.close());
    writeFileSync(
      join(dir, 'memcached.conf'),
      `mech_list: plain\npwcheck_method: saslauthd\nsaslauthd_path: ${dir}/mux\n`,
    );
    const server = await forTest(startMemcached(['-S'], { SASL_CONF_PATH: dir }));
    const driver = await open(memcachedDriver, server.entry, { username: 'me', password: 'sesame' });
    expect(await driver.swap('a', undefined, value('x'))).toBe(true);
    for (const login of [{}, { username: 'me', password: 'hunter2' }]) {
      expect((await failureOf(open(memcachedDriver, server.entry, login))).message).toContain('Auth failure');
    }
  });
});
