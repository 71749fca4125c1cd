import { execFileSync } from 'node:child_process';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { eventually, gate, openCache } from '../support/cache.js';
import { hasBackend, hasProgram, redisCommand, startRedis } from '../support/servers/index.js';
import { coded, listen } from './support.js';

// Each reads shop:rates, adds to it, and writes the result to shop:reply.

const php = (encode, decode) => `
$redis = stream_socket_client("tcp://127.0.0.1:$argv[1]");
fwrite($redis, "GET shop:rates\\r\\n");
$rates = ${decode}(substr(stream_get_contents($redis, (int) substr(fgets($redis), 1) + 2), 0, -2));
$rates['doubled'] = $rates['€'] * 2;
$bytes = ${encode}($rates);
fwrite($redis, "*3\\r\\n\\$3\\r\\nSET\\r\\n\\$10\\r\\nshop:reply\\r\\n\\$" . strlen($bytes) . "\\r\\n$bytes\\r\\n");
fgets($redis);`;

const PYTHON = `
import pickle, socket, sys
redis = socket.create_connection(('127.0.0.1', int(sys.argv[1]))).makefile('rwb')
redis.write(b'GET shop:rates\\r\\n'); redis.flush()
rates = pickle.loads(redis.read(int(redis.readline()[1:]) + 2)[:-2])
rates['doubled'] = rates['€'] * 2
data = pickle.dumps(rates)
redis.write(b'*3\\r\\n$3\\r\\nSET\\r\\n$10\\r\\nshop:reply\\r\\n$%d\\r\\n%s\\r\\n' % (len(data), data)); redis.flush()
redis.readline()`;

describe.skipIf(!hasBackend('redis', 'raw groups'))('a raw group on Redis', () => {
  let server;
  beforeAll(async () => {
    server = await startRedis();
  });
  afterAll(() => server.stop());

  const open = (hostOptions = {}, options = {}) => {
    const cache = openCache({
      cache_driver: 'redis',
      cache_namespace: 'unseen',
      cache_hosts: {
        redis: { host: server.entry.host, compress: true, options: { OPT_PREFIX: 'shop:', ...hostOptions } },
      },
      cache_raw: { default: '1h', options: { raw: true, ...options } },
    });
    return { cache, raw: cache.group('cache_raw') };
  };

  for (const [label, program, args, hostOptions, options] of [
    ['PHP', 'php', ['-r', php('serialize', 'unserialize')], { OPT_SERIALIZER_PHP: true }],
    [
      'PHP with igbinary',
      'php',
      ['-r', php('igbinary_serialize', 'igbinary_unserialize')],
      { OPT_SERIALIZER_IGBINARY: true },
    ],
    ['PHP with JSON', 'php', ['-r', php('json_encode', '(array) json_decode')], { OPT_SERIALIZER_JSON: true }],
    ['Python', 'python3', ['-c', PYTHON], {}, { serializer: 'pickle' }],
  ]) {
    test.skipIf(!hasProgram(program, 'raw groups'))(`is shared with ${label}`, async () => {
      const { raw } = open(hostOptions, options);
      const rates = { '€': 1.25, list: [1, null, 'é'.repeat(2000)] };
      await raw.set('reply', 'not yet');
      await raw.get('reply');
      await raw.set('rates', rates);
      execFileSync(program, [...args, String(server.port)]);
      expect(await raw.get('reply')).toEqual({ ...rates, doubled: 2.5 });
      expect(await redisCommand(server, 'TTL shop:rates')).toMatch(/3[56]\d\d/);
    });
  }

  test('has atomic calls, touch and purges by name; foreign bytes are a miss', async () => {
    const { cache, raw } = open({}, { serializer: 'json' });
    const errors = listen(cache, 'error');
    expect([await raw.replace('a', 1), await raw.add('a', 1), await raw.add('a', 2)]).toEqual([false, true, false]);
    const { token } = await raw.getWithToken('a');
    await redisCommand(server, 'SET shop:a 3');
    expect([await raw.setIfUnchanged('a', 4, token), await raw.touch('a', { ttl: 900 })]).toEqual([false, true]);
    expect(await redisCommand(server, 'TTL shop:a')).toMatch(/[89]\d\d/);
    await cache.purge({ group: 'cache_raw', name: 'a' });
    await redisCommand(server, 'SET shop:b {broken');
    expect(await raw.getMany(['a', 'b'])).toEqual([undefined, undefined]);
    expect(errors).toMatchObject([coded('DESERIALIZE_FAILED')]);
    expect([await raw.getOrSet('b', () => 5), await raw.get('b')]).toEqual([5, 5]);
  });

  test('getOrSet runs once, and neither undoes a delete nor overwrites another program', async () => {
    const { raw } = open({}, { serializer: 'json' });
    const { opened, open: finish } = gate();
    const load = vi.fn(() => opened);
    const loading = Promise.all(['once', 'once', 'deleted', 'written'].map((name) => raw.getOrSet(name, load)));
    await eventually(() => expect(load).toHaveBeenCalledTimes(3));
    await open({}, { serializer: 'json' }).raw.delete('deleted');
    await redisCommand(server, 'SET shop:written 2');
    finish(1);
    expect([await loading, load.mock.calls.length]).toEqual([[1, 1, 1, 1], 3]);
    expect(await raw.getMany(['once', 'deleted', 'written'])).toEqual([1, undefined, 2]);
  });

  test('is outside the namespace: purging everything leaves its values', async () => {
    const { cache, raw } = open({ OPT_SERIALIZER_JSON: true });
    await raw.set('kept', 1, { ttl: 'forever' });
    await cache.purge({ all: true });
    expect([await raw.get('kept'), await redisCommand(server, 'TTL shop:kept')]).toEqual([
      1,
      expect.stringContaining('-1'),
    ]);
  });

  test('leaves another program’s list alone, and the backend up', async () => {
    const { cache, raw } = open();
    await redisCommand(server, 'RPUSH shop:queue job');
    await expect(raw.add('queue', 1)).rejects.toMatchObject({ code: 'CONTENDED' });
    expect(cache.stats().backends[0].state).toBe('up');
    expect(await redisCommand(server, 'LINDEX shop:queue 0')).toContain('job');
  });

  test('refuses what it gives up', async () => {
    const { cache, raw } = open();
    expect(await raw.capabilities()).toMatchObject({ atomic: true, counters: false, tags: false, iterate: false });
    for (const call of [
      () => raw.set('a', 1, { tags: ['t'] }),
      () => raw.get('a', { id: 1 }),
      () => raw.increment('a'),
      () => raw.metadata('a'),
      () => raw.clear(),
      () => raw[Symbol.asyncIterator]().next(),
      () => cache.purge({ group: 'cache_raw' }),
    ]) {
      await expect(call()).rejects.toMatchObject(coded('UNSUPPORTED', 'raw: true'));
    }
    await expect(raw.set('xcache:unseen:journal', 1)).rejects.toMatchObject(coded('INVALID_ARGUMENT'));
    const errors = listen(cache, 'error');
    expect(await cache.wrap('find', () => 1, { group: 'cache_raw' })()).toBe(1);
    expect(errors).toMatchObject([coded('UNSUPPORTED', 'find')]);
  });
});
