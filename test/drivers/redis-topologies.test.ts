import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { pipeline } from 'node:stream';
import { createServer } from 'node:tls';
import * as ioredis6 from 'ioredis';
import * as ioredis5 from 'ioredis5';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { redisDriver } from '../../src/drivers/redis/index.js';
import {
  freePort,
  hasProgram,
  makeCertificate,
  redisCommand,
  startRedis,
  startRedisCluster,
  startRedisSentinel,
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
  runChild,
  value,
} from './network/support.js';

const hasRedis = hasProgram('redis-server', 'the Cluster and Sentinel tests');
const reconnect = (driver) => waitFor('the driver', () => driver.connect().then(() => true));
const spread = (prefix) => Array.from({ length: 30 }, (_, index) => `${prefix}:${index}`).sort();
forbidConsole();

describe.skipIf(!hasRedis)('Cluster', () => {
  let cluster;
  beforeAll(async () => {
    cluster = await startRedisCluster();
  });
  afterAll(() => cluster.stop());

  describe.each(REDIS_MAJORS)('$name', ({ name, factory }) => {
    test('finds all nodes from one, and lists the keys of all', async () => {
      const driver = await open(factory, cluster.nodes[0].entry, { cluster: true });
      const keys = spread(name);
      await driver.set(keys.map((key) => item(key, key)));
      expect(await read(driver, ...keys)).toEqual(keys);
      expect(await listKeys(driver, name)).toEqual(keys);
      for (const node of cluster.nodes) expect(await redisCommand(node, 'DBSIZE')).not.toBe(':0');
    });

    test('says so when the option "cluster" is missing or wrong', async () => {
      await expect((await build(factory, cluster.nodes[0].entry)).connect()).rejects.toThrow(
        'Set the option "cluster"',
      );
      const single = await build(factory, (await forTest(startRedis())).entry, { cluster: true });
      await expect(single.connect()).rejects.toThrow('cluster support disabled');
    });

    test('logs in to every node', async () => {
      for (const node of cluster.nodes) await redisCommand(node, 'ACL SETUSER shop on >pw ~* +@all');
      const driver = await open(factory, cluster.entry, { username: 'shop', password: 'pw' });
      expect(await driver.get(spread('none'))).toHaveLength(30);
      for (const node of cluster.nodes) expect(await redisCommand(node, 'CLIENT LIST')).toContain('user=shop');
      await expect(open(factory, cluster.entry, { username: 'shop', password: 'wrong' })).rejects.toThrow('WRONGPASS');
    });

    test('follows a slot to another node', async () => {
      const driver = await open(factory, cluster.entry);
      const key = `moving ${name}`;
      const slot = Number((await redisCommand(cluster.nodes[0], `CLUSTER KEYSLOT "${key}"`)).slice(1));
      const heir = cluster.nodes[slot < 5461 ? 1 : 0];
      const id = (await redisCommand(heir, 'CLUSTER MYID')).split('\r\n')[1];
      await redisCommand(heir, `CLUSTER SETSLOT ${slot} IMPORTING ${id}`);
      for (const node of cluster.nodes) await redisCommand(node, `CLUSTER SETSLOT ${slot} NODE ${id}`);
      await redisCommand(heir, 'CLUSTER BUMPEPOCH');
      expect(await driver.swap(key, undefined, value('x'))).toBe(true);
      expect(await redisCommand(heir, `EXISTS "${key}"`)).toBe(':1');
    });

    test('needs every master, and resends nothing to one that returns', async () => {
      const driver = await open(factory, cluster.entry);
      const [node] = cluster.nodes;
      await node.freeze();
      const pending = failureOf(driver.set(spread(`lost ${name}`).map((key) => item(key, 'x'))));
      await node.kill();
      expect((await pending).code).toBe('BACKEND_UNAVAILABLE');
      await expect(driver.connect()).rejects.toThrow(`ECONNREFUSED ${node.entry.host}`);
      await node.restart();
      await reconnect(driver);
      expect(await redisCommand(node, 'DBSIZE')).toBe(':0');
    });
  });

  test.each([
    ['6', ioredis6],
    ['5', ioredis5],
  ])("uses the app's own Cluster of ioredis %s, and resends nothing through it", async (major, { Cluster }) => {
    const options = { keyPrefix: `app${major}:`, scaleReads: 'all' };
    const client = new Cluster([{ host: '127.0.0.1', port: cluster.nodes[0].port }], options).on('error', () => {});
    onTestFinished(() => client.disconnect());
    const driver = await open(redisDriver(client), {});
    const keys = spread('own');
    await driver.set(keys.map((key) => item(key, key)));
    expect(await read(driver, ...keys)).toEqual(keys);
    expect(await listKeys(driver, '')).toEqual(keys);

    for (const node of cluster.nodes) await redisCommand(node, 'CLIENT PAUSE 30000 WRITE');
    const pending = failureOf(driver.set(keys.map((key) => item(key, 'resent'))));
    const theApps = client.set(keys[0], keys[0]);
    for (const node of cluster.nodes) {
      await waitFor('the write', async () => (await redisCommand(node, 'CLIENT LIST')).includes('flags=b'));
      await redisCommand(node, 'CLIENT KILL TYPE normal');
      await redisCommand(node, 'CLIENT UNPAUSE');
    }
    await Promise.all([pending, theApps, reconnect(driver)]);
    expect(await read(driver, ...keys)).toEqual(keys);
    await driver.close();
    expect(await client.get(keys[1])).toBe(keys[1]);
  });

  test('lets the process end, when idle and when closed while frozen', async () => {
    expect(await runChild('redis', cluster.entry, 'idle')).toEqual({ code: 0, output: 'alive\n' });
    expect((await runChild('redis', cluster.entry, 'close', () => cluster.freeze())).code).toBe(0);
  });
});

describe.skipIf(!hasRedis || !hasProgram('openssl', 'the TLS tests'))('a Cluster behind TLS', () => {
  test('is named on every connection', async () => {
    const [port, busPort] = [await freePort(), await freePort()];
    const args = `--cluster-enabled yes --cluster-port ${busPort} --cluster-announce-port ${port}`;
    const naming = '--cluster-announce-hostname localhost --cluster-preferred-endpoint-type hostname';
    const node = await forTest(startRedis(`${args} ${naming}`.split(' ')));
    await redisCommand(node, 'CLUSTER ADDSLOTSRANGE 0 16383');
    const { cert, key } = makeCertificate(node.dir);
    const names = [];
    const front = createServer({ cert: readFileSync(cert), key: readFileSync(key) }, (socket) => {
      names.push(socket.servername);
      pipeline(socket, connect(node.port, '127.0.0.1'), socket, () => {});
    }).listen(port, '127.0.0.1');
    onTestFinished(() => void front.close());
    await waitFor('the Cluster', async () => (await redisCommand(node, 'CLUSTER INFO')).includes('cluster_state:ok'));
    for (const { factory } of REDIS_MAJORS) {
      const driver = await open(factory, { host: `localhost:${port}` }, { cluster: true, tls: { verify: false } });
      await driver.set([item('a', 'x')]);
      // The search for a node, the request for the slots, and the data.
      expect(names.splice(0)).toEqual(['localhost', 'localhost', 'localhost']);
    }
  });
});

describe.skipIf(!hasRedis).each(REDIS_MAJORS)('Sentinel, $name', ({ factory }) => {
  test('passes over a silent Sentinel, and leaves the old master at a failover', async () => {
    const [group, silent] = await Promise.all([forTest(startRedisSentinel()), forTest(startRedis())]);
    await expect(open(factory, group.entry, { sentinel: 'other' })).rejects.toThrow('knows no master named "other"');
    await silent.freeze();
    const driver = await open(factory, { ...group.entry, host: `${silent.entry.host},${group.entry.host}` });
    await driver.set([item('before', 'x')]);
    expect(await redisCommand(group.master, 'EXISTS before')).toBe(':1');
    await group.failover();
    const error = await waitFor('the news', () =>
      driver.get(['before']).then(
        () => false,
        (failure) => failure,
      ),
    );
    expect(error.message).toContain('Sentinel moved "main"');
    await reconnect(driver);
    await driver.set([item('after', 'x')]);
    expect(await redisCommand(group.replica, 'EXISTS after')).toBe(':1');
  });
});

test.skipIf(!hasRedis)('logs in to a Sentinel, whose socket lets the process end', async () => {
  const group = await forTest(startRedisSentinel());
  await redisCommand(group.sentinel, 'ACL SETUSER default >watch');
  await expect(open(redisDriver(), group.entry)).rejects.toThrow('NOAUTH');
  const entry = { ...group.entry, options: { ...group.entry.options, sentinel_password: 'watch' } };
  expect(await runChild('redis', entry, 'idle')).toEqual({ code: 0, output: 'alive\n' });
});
