import { readdirSync, readFileSync } from 'node:fs';
import { sep } from 'node:path';
import { findCycles, findUpwardImports } from './import-rules.js';

const files = readdirSync('src', { recursive: true, encoding: 'utf8' }).filter((file) => file.endsWith('.ts'));
const sources = new Map(files.sort().map((file) => [file.replaceAll(sep, '/'), readFileSync(`src/${file}`, 'utf8')]));
const problems = [...findCycles(sources), ...findUpwardImports(sources)];
if (problems.length > 0) {
  console.error([...problems, 'The layers are in scripts/checks/import-rules.ts.'].join('\n'));
  process.exit(1);
}
console.log(`The imports of ${files.length} files point one way, with no cycle.`);
