import { randomBytes } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { FULL } from '../../src/drivers/batch.js';
import { redisDriver } from '../../src/drivers/redis/index.js';
import { hasProgram, redisCommand, startRedis, startRelay, waitFor } from '../support/servers/index.js';
import { failureOf, forTest, item, listKeys, open, read, value } from './network/support.js';

const RELEASED_RIGHTS = '+get +mget +set +del +eval +scan +time +ping';
const lock = Buffer.from('lock');
const page = () => value(randomBytes(10_000).toString('hex'));
const add = (key, next = value(lock)) => ({ kind: 'add', key, value: next });
const swap = (key, expected, next, hints = {}) => ({ kind: 'swap', key, expected, value: next, ...hints });
const logRequest = (more = {}) => ({ key: 'shop:log', newId: 'first', id: 'first', after: 0, ...more });
const record = (text, ...topics) => ({ append: { record: text, topics } });
const run = async (driver, ...steps) => (await driver.batch(steps, undefined)).answers;
const visit = async (driver, more?) => (await driver.batch([], logRequest(more))).log;
const COPY = '"shop:log\\xef\\xbf\\xbd-copy"';

async function connectAs(server, rights) {
  const username = randomBytes(4).toString('hex');
  await redisCommand(server, `ACL SETUSER ${username} on >pw ~shop:* ${rights}`);
  return open(redisDriver(), server.entry, { username, password: 'pw' });
}

describe.skipIf(!hasProgram('redis-server', 'the Redis batch tests'))('Redis', () => {
  describe.each([
    ['all rights', '+@all'],
    ['few rights', RELEASED_RIGHTS],
  ])('with %s', (_, rights) => {
    test('restores each half of the log from the other', async () => {
      const server = await forTest(startRedis());
      const driver = await connectAs(server, rights);
      await visit(driver, record('one', 'a'));
      expect(await redisCommand(server, `DEL ${COPY}`)).toBe(':1');
      expect(await visit(driver, record('two', 'b'))).toMatchObject({ records: ['one', 'two'] });
      await redisCommand(server, 'DEL shop:log');
      expect(await visit(driver, { newId: 'other' })).toEqual({ id: 'first', last: 2, topics: { a: 1, b: 2 } });
      await redisCommand(server, `DEL ${COPY}`);
      const third = await visit(driver, { ...record('three'), after: 2, wantsTopics: true });
      expect(third).toEqual({ id: 'first', last: 3, records: ['three'], topics: { a: 1, b: 2 } });
      expect(await listKeys(driver, 'shop:')).toEqual(['shop:log']);
      await redisCommand(server, `DEL shop:log ${COPY}`);
      expect(await visit(driver, { newId: 'other' })).toEqual({ id: 'other', last: 0, topics: {} });
    });

    test('refuses writes while full, and goes on with everything else', async () => {
      const server = await forTest(startRedis());
      const driver = await connectAs(server, rights);
      await driver.set(['a', 'b', 'c', 'd'].map((name) => item(`shop:${name}`, lock)));
      await redisCommand(server, 'CONFIG SET maxmemory 1');
      await driver.connect();
      const { answers, log } = await driver.batch(
        [
          swap('shop:a', lock, undefined),
          { kind: 'set', key: 'shop:pinned', value: { ...value('x'), pinned: true } },
          add('shop:b'),
          add('shop:new'),
          swap('shop:c', lock, page()),
          swap('shop:d', lock, value('small')),
          { kind: 'set', key: 'shop:small', value: value('x') },
          { kind: 'set', key: 'shop:large', value: page() },
        ],
        logRequest(record('one', 'a')),
      );
      expect(answers).toEqual([true, true, lock, FULL, FULL, FULL, FULL, FULL]);
      expect(log).toMatchObject({ last: 1, records: ['one'] });
      const withoutLog = await run(driver, add('shop:b'), add('shop:new'), swap('shop:c', lock, page()));
      expect(withoutLog).toEqual([lock, FULL, FULL]);
      const many = ['b', 'c', 'd', 'new'].map((name) => add(`shop:${name}`));
      expect(await run(driver, ...many)).toEqual([lock, lock, lock, FULL]);
      for (const write of [driver.set([item('shop:e', 'x')]), driver.swap('shop:b', lock, value('x'))].map(failureOf)) {
        expect(await write).toMatchObject({ code: 'ENTRY_TOO_LARGE', message: expect.stringContaining('is full') });
      }
      await driver.delete(['shop:b']);
      expect(await listKeys(driver, 'shop:')).toEqual(['shop:c', 'shop:d', 'shop:log', 'shop:pinned']);
      expect(await read(driver, 'shop:c', 'shop:d')).toEqual(['lock', 'lock']);
    });

    test('gives every key an expiry, and the log the last', async () => {
      const server = await forTest(startRedis());
      const driver = await connectAs(server, rights);
      const forever = { ...page(), ttl: Infinity };
      await driver.batch([swap('shop:a', undefined, forever), swap('shop:b', lock, forever)], logRequest());
      await driver.set([{ ...item('shop:pinned', 'x', Infinity), pinned: true }]);
      expect(await redisCommand(server, 'INFO keyspace')).toContain('keys=4,expires=4');
      const ttl = async (key) => Number((await redisCommand(server, `TTL ${key}`)).slice(1));
      expect(await ttl('shop:a')).toBeGreaterThan(9 * 365 * 86_400);
      expect(await ttl('shop:pinned')).toBeGreaterThan((await ttl('shop:a')) + 86_400);
      expect(await ttl('shop:log')).toBeGreaterThan((await ttl('shop:pinned')) + 86_400);
    });
  });

  test('a raw value that lasts for ever has no expiry, however it is written', async () => {
    const server = await forTest(startRedis());
    const raw = { ...page(), ttl: Infinity, isRaw: true };
    const small = { ...raw, bytes: lock };
    const steps = [add('a', small), add('b', raw), swap('c', undefined, raw), { kind: 'set', key: 'd', value: small }];
    expect(await run(await open(redisDriver(), server.entry), ...steps)).toEqual([true, true, true, true]);
    expect(await redisCommand(server, 'INFO keyspace')).toContain('keys=4,expires=0');
  });

  test('users with different rights come to share one log', async () => {
    const server = await forTest(startRedis());
    const [admin, app] = [await connectAs(server, '+@all'), await connectAs(server, RELEASED_RIGHTS)];
    await visit(admin, { newId: 'older' });
    await visit(app, record('one', 'a'));
    await visit(admin, record('two', 'b'));
    const whole = { id: 'first', last: 2, records: ['one', 'two'], topics: { a: 1, b: 2 } };
    for (const driver of [app, admin]) expect(await visit(driver, { wantsTopics: true })).toEqual(whole);
  });

  test('without TIME and SCAN, only those calls are unsupported', async () => {
    const withheld = ['TIME', 'SCAN'].flatMap((name) => ['--rename-command', name, '']);
    const drivers = [
      await connectAs(await forTest(startRedis()), '+@all -time -scan'),
      await connectAs(await forTest(startRedis(withheld)), '+@all'),
    ];
    for (const driver of drivers) {
      await expect(driver.time()).rejects.toMatchObject({ code: 'UNSUPPORTED' });
      await expect(listKeys(driver, 'shop:')).rejects.toMatchObject({ code: 'UNSUPPORTED' });
      expect(await run(driver, add('shop:a'))).toEqual([true]);
    }
  });

  test('sends a whole batch before any reply, also the first', async () => {
    const server = await forTest(startRedis());
    const relay = await forTest(startRelay(server));
    const [driver, other] = [await open(redisDriver(), relay.entry), await open(redisDriver(), server.entry)];
    const large = page();
    relay.silence('replies');
    void failureOf(driver.batch([add('a'), swap('a', lock, large), add('b')], logRequest(record('one'))));
    await waitFor('the record', async () => (await visit(other)).last === 1);
    expect(await other.get(['a', 'b'])).toEqual([large.bytes, lock]);
  });

  test('a server that evicts is never full, even when it evicts an upload', async () => {
    const server = await forTest(startRedis(['--maxmemory', '3mb', '--maxmemory-policy', 'allkeys-random']));
    const driver = await open(redisDriver(), server.entry);
    const large = page();
    for (let round = 0; round < 40; round++) {
      const steps = Array.from({ length: 20 }, (_, index) => swap(`${round}:${index}`, undefined, large));
      expect(await run(driver, ...steps)).toEqual(steps.map(() => true));
    }
    expect(await redisCommand(server, 'INFO commandstats')).toMatch(/cmdstat_rename:.*failed_calls=\d\d/);
  });

  test('goes on when the server forgets its scripts', async () => {
    const server = await forTest(startRedis());
    const driver = await open(redisDriver(), server.entry);
    await visit(driver, record('one'));
    await redisCommand(server, 'SCRIPT FLUSH');
    expect(await visit(driver, record('two'))).toMatchObject({ last: 2, records: ['one', 'two'] });
  });

  test('does not upload again what a swap keeps', async () => {
    const relay = await forTest(startRelay(await forTest(startRedis()), { record: true }));
    const driver = await open(redisDriver(), relay.entry);
    const body = randomBytes(100_000);
    const [stale, locked] = ['stale', 'now locked'].map((head) => Buffer.concat([Buffer.from(head), body]));
    await driver.set([item('a', stale)]);
    const before = relay.sent.length;
    const step = swap('a', stale, value(locked), { stamp: 5, kept: body.length });
    expect(await run(driver, step, step)).toEqual([true, false]);
    expect(relay.sent.length - before).toBeLessThan(5000);
    expect((await driver.get(['a']))[0].equals(locked)).toBe(true);
  });

  test("an add replaces another program's list, which a get cannot see", async () => {
    const server = await forTest(startRedis());
    const driver = await open(redisDriver(), server.entry);
    await redisCommand(server, 'RPUSH a x');
    expect(await run(driver, swap('a', undefined, value('x')), { kind: 'get', key: 'a' })).toEqual([false, undefined]);
    expect(await run(driver, add('a'))).toEqual([true]);
    expect(await read(driver, 'a')).toEqual(['lock']);
  });
});
