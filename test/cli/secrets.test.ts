import { once } from 'node:events';
import net from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { pruneCommand } from '../../src/cli/backends/prune.js';
import { purgeCommand } from '../../src/cli/backends/purge.js';
import { statsCommand } from '../../src/cli/backends/stats.js';
import { checkCommand } from '../../src/cli/check.js';
import { configCommand } from '../../src/cli/config.js';
import { serve } from '../support/site.js';
import { folderWith, runHere } from './support.js';

const SECRET = 'hunter2';

/** Refuses whatever it is sent, and quotes the password as an old Redis does. */
async function refusingServer() {
  const refusal = `-ERR unknown command 'auth', with args beginning with: '${SECRET}'\r\n`;
  const server = net.createServer((socket) => socket.on('error', () => {}).once('data', () => socket.end(refusal)));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return `127.0.0.1:${server.address().port}`;
}

test.each([
  ['redis', (address) => ({ host: `redis://app:${SECRET}@${address}` })],
  ['mongodb', (address) => ({ host: `${address}:app:${SECRET}:shop:cache` })],
  ['mongodb', (address) => ({ host: `mongodb://app:${SECRET}@${address}/shop` })],
  ['memcached', (address) => ({ host: `app:${SECRET}@${address}` })],
])('every command fails on a %s that refuses, and none prints the password', async (driver, entryAt) => {
  const cache_hosts = { [driver]: entryAt(await refusingServer()) };
  const folder = folderWith({ 'xcacheconf.json': { cache_driver: driver, cache_hosts } });
  const commands = [checkCommand, statsCommand, pruneCommand, purgeCommand];
  const outcomes = await Promise.all(commands.map((command) => runHere(command, folder, { all: true })));
  expect(outcomes.map(({ failure }) => failure.code)).toEqual(commands.map(() => 'BACKEND_UNAVAILABLE'));
  expect(JSON.stringify([outcomes, await runHere(configCommand, folder)])).not.toContain(SECRET);
});

test('a token that a CDN quotes back is not printed', async () => {
  const { port } = await serve(({ headers }, res) =>
    res
      .writeHead(401)
      .end(JSON.stringify({ msg: headers['fastly-key'], errors: [{ message: headers.authorization }] })),
  );
  const api = `http://127.0.0.1:${port}`;
  const cache_cdn = {
    fastly: { service_id: 'svc', token: SECRET, api },
    cloudflare: { zone_id: 'zone', token: SECRET, api },
    varnish: { url: `http://app:${SECRET}@127.0.0.1:${port}` },
  };
  const folder = folderWith({ 'xcacheconf.json': { cache_cdn } });
  const purged = await runHere(purgeCommand, folder, { tag: ['a'] });
  expect(purged.failure.message).toContain('status 401: Bearer ***');
  expect(JSON.stringify([purged, await runHere(configCommand, folder)])).not.toContain(SECRET);
});
