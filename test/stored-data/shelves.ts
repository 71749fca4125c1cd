import { existsSync, mkdirSync, readdirSync, readFileSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { EJSON } from 'bson';
import { Redis } from 'ioredis';
import memjs from 'memjs';
import { MongoClient } from 'mongodb';
import { onTestFinished } from 'vitest';
import { tempFolder } from '../support/cache.js';
import { ask, startBackend } from '../support/servers/index.js';

// Each copies a backend's contents to and from JSON without going through our driver.

const BOOT_ID = '/proc/sys/kernel/random/boot_id';

/** The shared driver's folder is named after the boot, where the system has an id for it. */
function ofThisBoot(name) {
  const suffix = existsSync(BOOT_ID) ? `-${readFileSync(BOOT_ID, 'utf8').trim()}` : '';
  return name.replace(/^(xcache-shared-\d+)[^/]*/, `$1${suffix}`);
}

function folderShelf() {
  const path = tempFolder();
  return {
    host: { path, max_size: '8MB' },
    dump: () =>
      readdirSync(path, { recursive: true })
        .map((name) => [name, statSync(join(path, name))])
        .filter(([name, stats]) => stats.isFile() && !name.includes('lock'))
        .map(([name, stats]) => [name, readFileSync(join(path, name), 'base64'), stats.mtimeMs / 1000]),
    restore(files) {
      for (const [name, content, modified] of files) {
        const file = join(path, ofThisBoot(name));
        mkdirSync(dirname(file), { recursive: true });
        writeFileSync(file, content, 'base64');
        utimesSync(file, modified, modified);
      }
    },
  };
}

async function serverFor(backend) {
  const server = await startBackend(backend);
  onTestFinished(() => server.stop());
  return server;
}

async function redisShelf() {
  const server = await serverFor('redis');
  const redis = new Redis(server.port, '127.0.0.1');
  onTestFinished(() => redis.disconnect());
  const read = async (key) =>
    (await redis.type(key)) === 'hash'
      ? [key, await redis.hgetall(key)]
      : [key, (await redis.getBuffer(key)).toString('base64')];
  const write = ([key, value]) =>
    typeof value === 'string' ? redis.set(key, Buffer.from(value, 'base64')) : redis.hset(key, value);
  return {
    host: server.entry,
    dump: async () => Promise.all((await redis.keys('*')).map(read)),
    restore: (items) => Promise.all(items.map(write)),
  };
}

async function memcachedShelf() {
  const server = await serverFor('memcached');
  const client = memjs.Client.create(`127.0.0.1:${server.port}`, { timeout: 10, conntimeout: 10 });
  onTestFinished(() => client.close());
  const read = async (key) => {
    const { value, flags } = await client.get(key);
    return [key, value.toString('base64'), flags.readUInt32BE()];
  };
  // In the text protocol, because memjs cannot set flags.
  const write = ([key, content, flags]) => {
    const value = Buffer.from(content, 'base64');
    const command = [Buffer.from(`set ${key} ${flags} 0 ${value.length}\r\n`), value, Buffer.from('\r\n')];
    return ask(server.port, Buffer.concat(command), /STORED/);
  };
  return {
    host: server.entry,
    async dump() {
      const listing = await ask(server.port, 'lru_crawler metadump hash\r\n', /END\r\n/);
      return Promise.all([...listing.matchAll(/^key=(\S+)/gm)].map(([, key]) => read(decodeURIComponent(key))));
    },
    restore: (items) => Promise.all(items.map(write)),
  };
}

async function mongoShelf() {
  const { port } = await serverFor('mongodb');
  const client = new MongoClient(`mongodb://127.0.0.1:${port}`);
  onTestFinished(() => client.close());
  const collection = client.db('shop').collection('cache');
  return {
    host: { host: `127.0.0.1:${port}:::shop:cache` },
    dump: async () => EJSON.serialize(await collection.find().toArray(), { relaxed: false }),
    async restore(documents) {
      for (const { _id, ...rest } of EJSON.deserialize(documents))
        await collection.replaceOne({ _id }, rest, { upsert: true });
    },
  };
}

export const SHELVES = {
  file: folderShelf,
  shared: folderShelf,
  redis: redisShelf,
  memcached: memcachedShelf,
  mongodb: mongoShelf,
};
