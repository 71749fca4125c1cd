import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { inspect } from 'node:util';
import { MongoClient } from 'mongodb';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { mongodbDriver } from '../../src/drivers/mongodb/index.js';
import { parseMongoTarget } from '../../src/drivers/mongodb/target.js';
import { externalEntry, startMongo, startRelay, waitFor } from '../support/servers/index.js';
import { failureOf, forbidConsole, forTest, item, listKeys, open, read, value } from './network/support.js';

const external = externalEntry('mongodb');
let server;
beforeAll(async () => {
  server = await startMongo();
});
afterAll(() => server.stop());
forbidConsole();

describe(`against ${external ? 'MONGODB_URL' : 'the wire-protocol server'}`, () => {
  /** A collection of the test's own, seen through the driver and directly. */
  async function fresh() {
    const entry = { host: (external ?? server.entry).host, options: { collection: `test_${randomUUID()}` } };
    const { url, database, collection } = parseMongoTarget(entry);
    const client = new MongoClient(url);
    const raw = client.db(database).collection(collection);
    onTestFinished(() => raw.drop().finally(() => client.close()));
    return { raw, driver: await open(mongodbDriver, entry) };
  }

  test('keeps a TTL index on a date, and does not wait for its sweep', async () => {
    const { raw, driver } = await fresh();
    await driver.set([item('short', 'x', 50), item('other', 'x', 50), item('forever', 'x', Infinity)]);
    expect(await raw.indexes()).toContainEqual(
      expect.objectContaining({ key: { expiresAt: 1 }, expireAfterSeconds: 0 }),
    );
    expect((await raw.find({ _id: 'forever' }).toArray())[0].expiresAt).toBeInstanceOf(Date);
    await sleep(60);
    expect(await read(driver, 'short', 'forever')).toEqual([undefined, 'x']);
    expect(await listKeys(driver, '')).toEqual(['forever']);
    expect(await driver.swap('short', Buffer.from('x'), undefined)).toBe(false);
    expect(await driver.swap('short', undefined, value('y'))).toBe(true);
    await driver.prune();
    expect((await raw.find().toArray()).map(({ _id }) => _id).sort()).toEqual(['forever', 'short']);
  });

  test('works in a collection that PHP XCache left its unique index on', async () => {
    const { raw, driver } = await fresh();
    await raw.createIndex({ ID: 1, KEY: 1 }, { unique: true });
    await driver.set([item('a', 'x'), item('b', 'y')]);
    expect(await driver.swap('c', undefined, value('z'))).toBe(true);
  });

  test('writes, swaps and reads more than 16 MB in one call', async () => {
    const { driver } = await fresh();
    const [a, b] = ['a', 'b'].map((fill) => Buffer.alloc(driver.maxValueSize, fill));
    await driver.set(['1', '2'].map((key) => ({ key, bytes: a, ttl: 60_000 })));
    expect(await driver.swap('2', a, { bytes: b, ttl: 60_000 })).toBe(true);
    const [first, second] = await driver.get(['1', '2']);
    expect([first.equals(a), second.equals(b)]).toEqual([true, true]);
  });

  test('lists keys across pages, and takes operators in keys as text', async () => {
    const { driver } = await fresh();
    const keys = Array.from({ length: 2100 }, (_, index) => `$ne.*${index}`).sort();
    await driver.set([...keys, '$nd', '$nex', 'z'].map((key) => item(key, 'x')));
    expect(await listKeys(driver, '$ne.*')).toEqual(keys);
  });
});

test('reads in one command, from the database and collection of the colon form', async () => {
  const relay = await forTest(startRelay(server, { record: true }));
  const driver = await open(mongodbDriver, { host: `127.0.0.1:${relay.port}:::shop:pages` });
  const keys = Array.from({ length: 150 }, (_, index) => `${index}`);
  await driver.set(keys.map((key) => item(key, key)));
  expect(await read(driver, ...keys)).toEqual(keys);
  expect(relay.sent.toString('latin1').match(/find\0|getMore\0/g)).toEqual(['find\0']);
  const byUrl = await open(mongodbDriver, { host: `mongodb://127.0.0.1:${server.port}/shop` }, { collection: 'pages' });
  expect(await read(byUrl, '7')).toEqual(['7']);
});

test('writes that wait for a socket are dropped by connect()', async () => {
  const relay = await forTest(startRelay(server, { record: true }));
  const driver = await open(mongodbDriver, { host: `mongodb://127.0.0.1:${relay.port}/?maxPoolSize=1` });
  relay.silence();
  const writes = [driver.get(['blocker'])];
  await waitFor('the read', () => relay.sent.includes('blocker'));
  writes.push(
    driver.set([item('waiting', 'x')]),
    driver.swap('waiting', undefined, value('x')),
    driver.delete(['waiting']),
  );
  const failures = Promise.all(writes.map(failureOf));
  await sleep(20);
  relay.resume();
  await driver.connect();
  await failures;
  await driver.close();
  await waitFor('the sockets to close', () => relay.connections === 0);
  expect(relay.sent.includes('waiting')).toBe(false);
});

test('a failed login names the address and not the password', async () => {
  const error = await failureOf(open(mongodbDriver, { host: `127.0.0.1:${server.port}:me:hunter2:shop` }));
  expect(error.message).toContain(`MongoDB at 127.0.0.1:${server.port}: no such command: 'saslStart'`);
  expect(inspect(error, { depth: 9 })).not.toContain('hunter2');
});

test('says that a server is too old', async () => {
  const old = await forTest(startMongo({ wireVersion: 8 }));
  await expect(open(mongodbDriver, old.entry)).rejects.toThrow(/wire version 8.*4\.4/);
});

test('a secondary is not connected', async () => {
  const { port } = await forTest(startMongo({ secondary: true }));
  const host = `mongodb://127.0.0.1:${port}/?directConnection=true&readPreference=secondary`;
  await expect(open(mongodbDriver, { host })).rejects.toThrow('not a writable primary');
});

test('opens its sockets while it connects, and none for calls', async () => {
  const relay = await forTest(startRelay(server));
  relay.delay(20);
  const driver = await open(mongodbDriver, relay.entry, { connect_timeout: 30 });
  // One more watches the server.
  await waitFor('the pool', () => relay.connections >= 17);
  const before = relay.connections;
  await Promise.all(Array.from({ length: 60 }, () => driver.get(['a'])));
  expect(relay.connections).toBe(before);
});

test('loads a URL that was written for reads from secondaries', async () => {
  const query = 'readPreference=secondaryPreferred&maxStalenessSeconds=120&readPreferenceTags=dc:a&maxPoolSize=3';
  const driver = await open(mongodbDriver, { host: `mongodb://127.0.0.1:${server.port}/?${query}` });
  expect(await read(driver, 'none')).toEqual([undefined]);
});

test('a full server that tells neither time nor size is not down', async () => {
  const driver = await open(mongodbDriver, (await forTest(startMongo({ restricted: true }))).entry);
  await expect(driver.time()).rejects.toMatchObject({ code: 'UNSUPPORTED' });
  await expect(driver.space()).rejects.toMatchObject({ code: 'UNSUPPORTED' });
  await expect(driver.set([item('a', 'x')])).rejects.toMatchObject({ code: 'ENTRY_TOO_LARGE' });
  await expect(driver.swap('a', undefined, value('x'))).rejects.toMatchObject({ code: 'ENTRY_TOO_LARGE' });
  await driver.delete(['a']);
  expect(await read(driver, 'a')).toEqual([undefined]);
});
