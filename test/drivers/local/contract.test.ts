import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, describe, it } from 'vitest';
import { builtInDrivers } from '../../../src/drivers/built-in.js';
import { driverContract } from '../../../src/drivers/contract/index.js';
import { batchContract } from '../batch-contract.js';

const path = mkdtempSync(join(tmpdir(), 'xcache-contract-'));
afterAll(() => rmSync(path, { recursive: true }));

describe.each(['memory', 'dummy', 'file', 'shared'])('the %s driver', (driver) => {
  const open = () => builtInDrivers[driver]({ path, maxSize: 64 * 1024 ** 2, options: {} });
  for (const { name, run } of driverContract(open)) it.concurrent(name, run);
  if (driver !== 'dummy') for (const { name, run } of batchContract(open)) it.concurrent(name, run);
});
