import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { ProgressMeter } from '../../../src/drivers/network/progress.js';
import { waitFor } from '../../support/servers/index.js';

async function socketPair() {
  const server = createServer({ pauseOnConnect: true }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const socket = connect(server.address().port, '127.0.0.1').resume();
  const [[peer]] = await Promise.all([once(server, 'connection'), once(socket, 'connect')]);
  onTestFinished(() => {
    for (const end of [socket, peer]) end.on('error', () => {}).destroy();
    server.close();
  });
  return { socket, peer, isWaiting: true };
}

test('an upload counts while the peer takes it', async () => {
  const [meter, channel] = [new ProgressMeter(), await socketPair()];
  channel.socket.write(Buffer.alloc(32 * 2 ** 20));
  expect(meter.read([channel])).toBe(0);
  channel.peer.resume();
  await waitFor('the upload', () => meter.read([channel]) > 2 ** 20);
});

test('one silent server is not hidden by another that answers', async () => {
  const [meter, silent, busy] = [new ProgressMeter(), await socketPair(), await socketPair()];
  meter.read([silent, busy]);
  busy.peer.write('answer');
  await once(busy.socket, 'data');
  expect(meter.read([silent, busy])).toBe(0);
  expect(meter.read([{ ...silent, isWaiting: false }, busy])).toBe(6);
});
