import fs, { readSync } from 'node:fs';
import threads from 'node:worker_threads';
import { builtInDrivers } from '../../../src/drivers/built-in.js';
import { Table } from '../../../src/drivers/shared/table.js';

const name = process.argv[2];
const { freezable, ...settings } = JSON.parse(process.argv[3]);
// Without threads the engine runs here, where a task can stop it at a chosen call.
if (freezable) {
  threads.Worker = class extends threads.Worker {
    constructor(code, options) {
      if (options.name === 'xcache') throw new Error('No threads here');
      super(code, options);
    }
  };
}
const driver = await builtInDrivers[name]({ options: {}, ...settings });
await driver.connect();

const value = (content) => ({ bytes: Buffer.from(content), ttl: 600_000 });
const inParallel = (count, task) => Promise.all(Array.from({ length: count }, (_, index) => task(index)));

async function increment(key) {
  for (;;) {
    const [seen] = await driver.get([key]);
    if (await driver.swap(key, seen, value(`${Number(seen ?? 0) + 1}`))) return;
  }
}

const tasks = {
  set: (key, size) => driver.set([{ key, ...value(Buffer.alloc(size, 'x')) }]),

  async count(key, times) {
    for (let done = 0; done < times; done++) await increment(key);
  },

  /** Counts on in the background, both in a shared key and in one of its own. */
  countForEver(key, ownKey) {
    (async () => {
      for (let done = 1; ; done++) {
        await increment(key);
        await driver.set([{ key: ownKey, ...value(`${done}`.padEnd(100_000)) }]);
      }
    })();
  },

  /** Keeps rewriting what a key holds, and so brings an old value back unless swap is atomic. */
  echoForEver(key) {
    (async () => {
      for (;;) {
        const [seen] = await driver.get([key]);
        if (seen) await driver.swap(key, seen, value(seen));
        await new Promise(setImmediate);
      }
    })();
  },

  async flood(prefix, count, sizes) {
    await inParallel(20, async (lane) => {
      for (let index = lane; index < count; index += 20) await tasks.set(prefix + index, sizes[index % sizes.length]);
    });
  },

  async burst(count) {
    await inParallel(count, (index) => driver.swap(`key ${index}`, undefined, value(`${index}`)));
    const found = await inParallel(count, (index) => driver.get([`key ${index}`, 'absent']));
    await inParallel(count, (index) => driver.delete([`key ${index}`]));
    return found.filter(([bytes], index) => bytes?.toString() === `${index}`).length;
  },

  /** Replies in a swap, between the comparison and the write, and blocks there until a byte comes on stdin. */
  async freezeInSwap(key, expected, next) {
    const [owner, method] = name === 'file' ? [fs, 'writevSync'] : [Table.prototype, 'write'];
    const original = owner[method];
    owner[method] = function (...args) {
      owner[method] = original;
      process.send({ result: 'frozen' });
      readSync(0, Buffer.alloc(1));
      return original.apply(this, args);
    };
    tasks.swapped = driver.swap(key, Buffer.from(expected), next === null ? undefined : value(next));
    await new Promise(() => {});
  },

  /** Waits for eviction in the background to end. */
  async settle() {
    await driver.close();
    await driver.connect();
  },

  async freezeAfterRead(key) {
    await driver.get([key]);
    process.send({ result: 'frozen' });
    readSync(0, Buffer.alloc(1));
  },

  become(user, group) {
    process.umask(0o077);
    process.setgroups([group]);
    process.setgid(user);
    process.setuid(user);
  },

  outcome: () => tasks.swapped,

  /** Each value is cut from Buffer's pool between other allocations, and each key from a long string. */
  async memoryAfterFlood(count) {
    const inUse = async () => {
      for (let round = 0; round < 3; round++) await new Promise((done) => setTimeout(done, 10, globalThis.gc()));
      const { heapUsed, arrayBuffers } = process.memoryUsage();
      return heapUsed + arrayBuffers;
    };
    const before = await inUse();
    for (let index = 0; index < count; index++) {
      Buffer.allocUnsafe(3000);
      await driver.set([{ key: `${index}`.padEnd(2000, 'k').slice(0, 40), ...value('a small value') }]);
    }
    return (await inUse()) - before;
  },

  leave: () => void setImmediate(() => process.disconnect()),
};

process.on('message', async ({ task, input }) => {
  try {
    process.send({ result: await tasks[task](...input) });
  } catch (error) {
    process.send({ error: `${error.code}: ${error.message}` });
  }
});
process.send({});
