import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { freePort, hasBackend, hasProgram, startBackend, startServer, waitFor } from '../../support/servers/index.js';
import { failureOf, forTest, NETWORK_DRIVERS, open } from './support.js';

function startTwemproxy(backend, server) {
  return startServer(async (port, dir) => {
    const [config, log] = [join(dir, 'pool.yml'), join(dir, 'log')];
    const pool = [`listen: 127.0.0.1:${port}`, `redis: ${backend === 'redis'}`, 'servers:', `- ${server.entry.host}:1`];
    writeFileSync(config, `pool:\n${pool.map((line) => `  ${line}\n`).join('')}`);
    const args = ['-c', config, '-a', '127.0.0.1', '-s', `${await freePort()}`, '-o', log];
    return { program: 'nutcracker', args, ready: () => readFileSync(log, 'utf8').includes('started on pid') };
  });
}

describe.skipIf(!hasProgram('nutcracker', 'the twemproxy tests'))('behind twemproxy', () => {
  for (const { name, backend, factory } of NETWORK_DRIVERS.filter((driver) => driver.backend !== 'mongodb')) {
    test.skipIf(!hasBackend(backend))(`${name} names the proxy as a cause`, async () => {
      const proxy = await forTest(startTwemproxy(backend, await forTest(startBackend(backend))));
      // It writes its log just before it listens.
      const error = await waitFor('the proxy', async () => {
        const failure = await failureOf(open(factory, proxy.entry));
        return !failure.message.includes('ECONNREFUSED') && failure;
      });
      expect(error.message).toContain('such as twemproxy');
    });
  }
});
