import { afterEach, expect, test, vi } from 'vitest';
import { Connector } from '../../../src/drivers/network/connector.js';

afterEach(() => vi.useRealTimers());

test('an event loop that is busy for longer than the limit does not fail a connect', async () => {
  const open = () =>
    new Promise((resolve) => setTimeout(() => setImmediate(resolve, { heartbeat: async () => {} }), 150));
  const connector = new Connector({ label: 'Test', secrets: [], open });
  const connecting = connector.connect();
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1900);
  await expect(connecting).resolves.toBeUndefined();
  await connector.close();
});

test('nor does one that is busy in every turn', async () => {
  const open = async () => {
    for (let turn = 0; turn < 4; turn++) {
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 110);
      await new Promise((resolve) => setImmediate(resolve));
    }
    return { heartbeat: async () => {} };
  };
  const connector = new Connector({ label: 'Test', secrets: [], connectTimeout: 200, open });
  await expect(connector.connect()).resolves.toBeUndefined();
  await connector.close();
});

test('an idle connection gets a heartbeat, and is given up when that fails', async () => {
  vi.useFakeTimers();
  const heartbeat = vi.fn().mockResolvedValueOnce('pong').mockRejectedValue(new Error('bad password hunter2'));
  const connector = new Connector({ label: 'Test', secrets: ['hunter2'], open: async () => ({ heartbeat }) });
  await connector.connect();
  await vi.advanceTimersByTimeAsync(30_000);
  expect(await connector.use(async () => 'up')).toBe('up');
  await vi.advanceTimersByTimeAsync(300_000);
  expect(heartbeat).toHaveBeenCalledTimes(2);
  await expect(connector.use(async () => 'up')).rejects.toThrow('Test: bad password ***');
  expect(vi.getTimerCount()).toBe(0);
});
