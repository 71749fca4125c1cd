import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { inspect } from 'node:util';
import * as ioredis6 from 'ioredis';
import * as ioredis5 from 'ioredis5';
import { describe, expect, onTestFinished, test } from 'vitest';
import { redisDriver } from '../../src/drivers/redis/index.js';
import {
  freePort,
  hasProgram,
  makeCertificate,
  redisCommand,
  startRedis,
  startRelay,
  waitFor,
} from '../support/servers/index.js';
import {
  build,
  failureOf,
  forbidConsole,
  forTest,
  item,
  listKeys,
  open,
  REDIS_MAJORS,
  read,
  value,
} from './network/support.js';

const hasRedis = hasProgram('redis-server', 'the Redis tests');
forbidConsole();

describe.skipIf(!hasRedis).each(REDIS_MAJORS)('$name', ({ factory }) => {
  const refusal = async (entry, options?) => failureOf((await build(factory, entry, options)).connect());

  test('logs in by URL or options, and never shows a password', async () => {
    const server = await forTest(startRedis(['--requirepass', 'p@ss word']));
    const byUrl = await open(factory, { host: `redis://:p%40ss%20word@${server.entry.host}` });
    await byUrl.set([item('a', 'x')]);
    expect(await read(await open(factory, server.entry, { password: 'p@ss word' }), 'a')).toEqual(['x']);
    const error = await refusal({ host: `redis://:hunter2@${server.entry.host}` });
    expect(error.message).toContain(`Redis at ${server.entry.host}: WRONGPASS`);
    expect(inspect(error, { depth: 9 })).not.toContain('hunter2');
    expect((await refusal(server.entry)).message).toContain('NOAUTH');
  });

  test('a password that the server does not need is no error and no warning', async () => {
    const driver = await open(factory, (await forTest(startRedis())).entry, { password: 'spare' });
    expect(await read(driver, 'a')).toEqual([undefined]);
  });

  test('works for an ACL user with few rights, and says which one is missing', async () => {
    const server = await forTest(startRedis());
    await redisCommand(server, 'ACL SETUSER shop on >pw ~shop:* +get +mget +set +del +eval +scan +time +ping');
    const login = { username: 'shop', password: 'pw' };
    const driver = await open(factory, server.entry, login);
    expect(await driver.swap('shop:a', undefined, value('x'))).toBe(true);
    expect(await listKeys(driver, 'shop:')).toEqual(['shop:a']);
    await expect(driver.space()).rejects.toMatchObject({ code: 'UNSUPPORTED' });
    await redisCommand(server, 'ACL SETUSER shop -eval');
    expect((await refusal(server.entry, login)).message).toMatch(/NOPERM.*eval/);
  });

  test('uses the database asked for, and no other when that does not exist', async () => {
    const server = await forTest(startRedis());
    await (await open(factory, server.entry, { OPT_DATABASE: 3 })).set([item('a', 'x')]);
    expect(await redisCommand(server, 'INFO keyspace')).toMatch(/Keyspace\r\ndb3:keys=1,[^\n]*\n$/);
    expect((await refusal(server.entry, { OPT_DATABASE: 99 })).message).toContain('DB index is out of range');
  });

  test('connects through a Unix socket', async () => {
    const server = await forTest(startRedis((_, dir) => ['--unixsocket', join(dir, 's')]));
    const driver = await open(factory, { host: join(server.dir, 's') });
    await driver.set([item('a', 'x')]);
    await driver.connect();
    expect(await redisCommand(server, 'EXISTS a')).toBe(':1');
  });

  test.skipIf(!hasProgram('openssl', 'the TLS tests'))(
    'verifies TLS against a CA, with a client certificate',
    async () => {
      const dir = mkdtempSync(join(tmpdir(), 'xcache-tls-'));
      onTestFinished(() => rmSync(dir, { recursive: true }));
      const { cert, key } = makeCertificate(dir);
      const port = await freePort();
      await forTest(
        startRedis([
          '--tls-port',
          `${port}`,
          '--tls-cert-file',
          cert,
          '--tls-key-file',
          key,
          '--tls-ca-cert-file',
          cert,
        ]),
      );
      const entry = { host: `rediss://127.0.0.1:${port}` };
      await (await open(factory, entry, { tls: { ca: cert, cert, key } })).set([item('a', 'x')]);
      for (const tls of [{ ca: readFileSync(cert, 'utf8') }, { verify: false }]) {
        const driver = await open(factory, { host: `127.0.0.1:${port}` }, { tls: { cert, key, ...tls } });
        expect(await read(driver, 'a')).toEqual(['x']);
      }
      expect((await refusal(entry)).message).toMatch(/self.signed certificate/);
      expect((await refusal(entry, { tls: { ca: cert, cert, key, servername: 'other' } })).message).toContain(
        'does not match',
      );
    },
  );

  test('a server that takes no writes is not connected, and a failed write in a batch rejects', async () => {
    const [server, master] = await Promise.all([forTest(startRedis()), forTest(startRedis())]);
    const driver = await open(factory, server.entry);
    await redisCommand(server, `REPLICAOF 127.0.0.1 ${master.port}`);
    await expect(driver.set([item('a', 'x'), item('b', 'y')])).rejects.toThrow(/READONLY|LOADING/);
    await expect(driver.connect()).rejects.toThrow(/READONLY|LOADING/);
  });

  test('reads with one command, lists with SCAN, and reports its space', async () => {
    const server = await forTest(startRedis(['--maxmemory', '50000000']));
    const driver = await open(factory, server.entry);
    await driver.set([item('a*[1]\\', 'x', 1000.5), item('ab1', 'y', Infinity), item('gone', 'z', 0.2)]);
    await redisCommand(server, 'CONFIG RESETSTAT');
    await driver.get(['1', '2', '3', '4', '5']);
    expect(await listKeys(driver, 'a*[1]\\')).toEqual(['a*[1]\\']);
    const commands = (await redisCommand(server, 'INFO commandstats')).match(
      /(?<=cmdstat_)(?!ping|config).*?calls=\d+/g,
    );
    expect(commands.sort()).toEqual(['mget:calls=1', 'scan:calls=1']);
    await driver.optimize();
    const { total, available } = await driver.space();
    expect([driver.lease, total]).toEqual([90, 50_000_000]);
    expect(available).toBeGreaterThan(0);
    expect(available).toBeLessThan(total);
  });
});

describe.skipIf(!hasRedis).each([
  ['6', ioredis6],
  ['5', ioredis5],
])("the app's own client, ioredis %s", (_, { Redis }) => {
  const borrow = async (port, options = {}) => {
    const client = new Redis({ host: '127.0.0.1', port, retryStrategy: () => 20, ...options }).on('error', () => {});
    onTestFinished(() => client.disconnect());
    return { client, driver: await open(redisDriver(client), {}) };
  };

  test('is used as it is, and left open and unchanged', async () => {
    const relay = await forTest(startRelay(await forTest(startRedis())));
    const options = { keyPrefix: 'app[é]:', db: 2, stringNumbers: true, enableAutoPipelining: true, lazyConnect: true };
    const { client, driver } = await borrow(relay.port, options);
    await driver.close();
    const state = () => [
      inspect(client.options),
      client.eventNames().map((name) => [name, client.listenerCount(name)]),
    ];
    const before = state();
    await driver.connect();
    await driver.set([item('a', 'x')]);
    expect(await driver.swap('b', undefined, value('y'))).toBe(true);
    expect(await listKeys(driver, '')).toEqual(['a', 'b']);
    expect(relay.connections).toBe(1);
    await driver.close();
    expect(await client.mget('a', 'b')).toEqual(['x', 'y']);
    expect(state()).toEqual(before);
  });

  test('neither queues our writes while it is offline nor resends them', async () => {
    const server = await forTest(startRedis());
    const relay = await forTest(startRelay(server, { record: true }));
    const { client, driver } = await borrow(relay.port);
    relay.silence();
    const pending = failureOf(driver.set([item('resent', 'x')]));
    const theApps = client.set('theirs', 'x');
    await waitFor('the writes', () => relay.sent.includes('theirs'));
    relay.closeConnections();
    relay.resume();
    expect((await pending).message).toContain(`127.0.0.1:${relay.port}`);
    await expect(driver.set([item('queued', 'x')])).rejects.toThrow('closed');
    await waitFor('the driver', () => driver.connect().then(() => true));
    await theApps;
    expect(await read(driver, 'resent', 'queued', 'theirs')).toEqual([undefined, undefined, 'x']);
  });

  test('does not apply a write later that its commandTimeout has rejected', async () => {
    const relay = await forTest(startRelay(await forTest(startRedis()), { record: true }));
    const { client, driver } = await borrow(relay.port);
    relay.silence();
    client.options.commandTimeout = 50;
    await expect(driver.set([item('late', 'x')])).rejects.toThrow('timed out');
    client.options.commandTimeout = undefined;
    await waitFor('the silence', () => relay.sent.includes('late'));
    const ready = new Promise((resolve) => client.once('ready', resolve));
    relay.closeConnections();
    relay.resume();
    await ready;
    expect(await client.get('late')).toBe(null);
  });

  test('is not reopened once the app has closed it', async () => {
    const { client, driver } = await borrow((await forTest(startRedis())).port);
    client.disconnect();
    await waitFor('the end', () => client.status === 'end');
    await expect(driver.connect()).rejects.toThrow('has been closed');
  });
});
