import type { Redis } from 'ioredis';
import { messageOf, XCacheError } from '../../errors.js';
import type { Driver, DriverItem, DriverSpace, DriverValue } from '../driver.js';
import type { Link } from '../network/link.js';
import { fromWireKey, toWireKey, toWirePrefix } from '../network/wire-key.js';
import { type Argument, isCluster, type RedisConnection } from './connection.js';

const SCAN_COUNT = 1000;

/**
 * ARGV: whether a value is expected, that value, then the arguments of SET or none to delete.
 * With pcall, another program's list or hash under the key is a mismatch, and not a failure of the server.
 */
const SWAP = `if redis.pcall('get', KEYS[1]) ~= (ARGV[1] == '1' and ARGV[2]) then return 0 end
if ARGV[3] then redis.call('set', KEYS[1], unpack(ARGV, 3)) else redis.call('del', KEYS[1]) end
return 1`;

export class RedisDriver implements Driver {
  readonly lease: number = 90;
  /** Redis closes the connection on a larger argument (proto-max-bulk-len). */
  readonly maxValueSize: number = 512 * 1024 * 1024;
  readonly #link: Link<RedisConnection>;

  constructor(link: Link<RedisConnection>) {
    this.#link = link;
  }

  connect(): Promise<void> {
    return this.#link.connect();
  }

  close(): Promise<void> {
    return this.#link.close();
  }

  async get(keys: readonly string[]): Promise<(Buffer | undefined)[]> {
    const values = await this.#link.use((redis) => read(redis, keys.map(toWireKey)));
    return values.map((value) => value ?? undefined);
  }

  async set(items: readonly DriverItem[]): Promise<void> {
    await this.#link.use((redis) =>
      Promise.all(items.map((item) => redis.send('set', [toWireKey(item.key), ...setArguments(item)]))),
    );
  }

  async delete(keys: readonly string[]): Promise<void> {
    await this.#link.use((redis) => {
      const batches = isCluster(redis.client) || keys.length === 0 ? keys.map((key) => [key]) : [keys];
      return Promise.all(batches.map((batch) => redis.send('del', batch.map(toWireKey))));
    });
  }

  async swap(key: string, expected: Buffer | undefined, next: DriverValue | undefined): Promise<boolean> {
    const args = [SWAP, 1, toWireKey(key), expected ? 1 : 0, expected ?? '', ...(next ? setArguments(next) : [])];
    // The app's client may have `stringNumbers` on.
    return Number(await this.#link.use((redis) => redis.send('eval', args))) === 1;
  }

  async time(): Promise<number> {
    const [seconds, micros] = await this.#link.use((redis) => redis.send<Buffer[]>('time', [], clockOf(redis)));
    return Number(seconds) * 1000 + Math.floor(Number(micros) / 1000);
  }

  async *keys(prefix: string): AsyncGenerator<readonly string[]> {
    const [masters, keyPrefix] = await this.#link.use(async (redis) => [redis.masters(), redis.keyPrefix] as const);
    // ioredis adds its keyPrefix to keys, but not to a pattern.
    const pattern = `${(keyPrefix + toWirePrefix(prefix)).replace(/[\\*?[\]]/g, '\\$&')}*`;
    for (const master of masters) {
      let cursor = '0';
      do {
        const args = [cursor, 'MATCH', pattern, 'COUNT', SCAN_COUNT];
        const [next, found] = await this.#link.use((redis) => redis.send<[Buffer, Buffer[]]>('scan', args, master));
        cursor = String(next);
        // Empty batches too: each step has a deadline of its own, however large the database is.
        yield found
          .map((key) => fromWireKey(String(key).slice(keyPrefix.length)))
          .filter((key) => key.startsWith(prefix));
      } while (cursor !== '0');
    }
  }

  async optimize(): Promise<void> {
    await this.#askMasters('memory', 'purge');
  }

  async space(): Promise<DriverSpace> {
    const space = { total: 0, available: 0 };
    for (const info of await this.#askMasters('info', 'memory')) {
      const field = (name: string): number => Number(new RegExp(`^${name}:(\\d+)`, 'm').exec(info)?.[1] ?? 0);
      const total = field('maxmemory') || field('total_system_memory');
      space.total += total;
      space.available += Math.max(0, total - field('used_memory'));
    }
    return space;
  }

  /** For commands that hosted servers and ACLs often withhold, which is no outage. */
  #askMasters(name: string, argument: string): Promise<string[]> {
    return this.#link.use(async (redis) => {
      try {
        return (await Promise.all(redis.masters().map((master) => redis.send(name, [argument], master)))).map(String);
      } catch (error) {
        if (/^(NOPERM|ERR unknown)/i.test(messageOf(error))) throw new XCacheError('UNSUPPORTED', messageOf(error));
        throw error;
      }
    });
  }
}

function read(redis: RedisConnection, keys: string[]): Promise<(Buffer | null)[]> {
  const { client } = redis;
  if (!isCluster(client)) return keys.length === 0 ? Promise.resolve([]) : redis.send('mget', keys);
  // GETEX counts as a write, so the app's `scaleReads` cannot send it to a replica that lags behind a purge.
  const command = client.options.scaleReads === 'master' ? 'get' : 'getex';
  return Promise.all(keys.map((key) => redis.send<Buffer | null>(command, [key])));
}

function setArguments({ bytes, ttl }: DriverValue): Argument[] {
  return ttl > Number.MAX_SAFE_INTEGER ? [bytes] : [bytes, 'PX', Math.max(1, Math.ceil(ttl))];
}

/** Every process must ask the same node of a Cluster. */
function clockOf(redis: RedisConnection): Redis {
  const address = ({ options }: Redis): string => `${options.host}:${options.port}`;
  return redis.masters().reduce((first, node) => (address(node) < address(first) ? node : first));
}
