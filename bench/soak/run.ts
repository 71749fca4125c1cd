import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { soakUnderFaults } from './faults.js';
import { soakUnderFlood } from './flood.js';

// npm run soak -- [--seconds 300] [--urls 1000000]. A 0 leaves that part out.
const { values } = parseArgs({
  options: { seconds: { type: 'string', default: '300' }, urls: { type: 'string', default: '1000000' } },
});
const parts = [
  { name: 'faults', size: Number(values.seconds) * 1000, run: soakUnderFaults },
  { name: 'flood', size: Number(values.urls), run: soakUnderFlood },
];
const root = mkdtempSync(join(tmpdir(), 'xcache-soak-'));
let hasFailed = false;
try {
  for (const { name, size, run } of parts.filter((part) => part.size > 0)) {
    mkdirSync(join(root, name));
    console.log(`\n${name}`);
    for (const [what, value, isAsPromised] of await run(join(root, name), size)) {
      console.log(`  ${what.padEnd(50)} ${value}${isAsPromised === false ? '  FAILED' : ''}`);
      hasFailed ||= isAsPromised === false;
    }
  }
} finally {
  rmSync(root, { recursive: true, force: true, maxRetries: 5 });
}
process.exit(hasFailed ? 1 : 0);
