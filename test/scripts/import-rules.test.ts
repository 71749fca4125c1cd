import { expect, test } from 'vitest';
import { findCycles, findUpwardImports } from '../../scripts/checks/import-rules.js';

const sourcesOf = (files) => new Map(Object.entries(files));

test('a cycle is found through types, re-exports and import()', () => {
  const sources = sourcesOf({
    'core/a.ts': "import type {\n  B,\n} from './read/b.js';\nimport './d.js';",
    'core/read/b.ts': "export * from '../c.js';\nimport '../d.js';",
    'core/c.ts': "await import('./a.js');",
    'core/d.ts': '',
  });
  expect(findCycles(sources)).toEqual(['A cycle: core/a.ts -> core/read/b.ts -> core/c.ts -> core/a.ts']);
});

test('the core may import the interface of drivers, but no driver and nothing above it', () => {
  const imports = ['../drivers/driver', '../drivers/file/index', '../http/page', './entry'];
  const sources = sourcesOf({ 'core/a.ts': imports.map((path) => `import '${path}.js';`).join('\n'), 'new.ts': '' });
  expect(findUpwardImports(sources)).toEqual([
    'core/a.ts imports drivers/file/index.ts, which is not in a lower layer',
    'core/a.ts imports http/page.ts, which is not in a lower layer',
    'new.ts is in no layer',
  ]);
});

test("the core's own folders point one way too", () => {
  const sources = sourcesOf({
    'core/storage/a.ts': "import '../link/b.js';\nimport '../backend/c.js';",
    'core/entry.ts': "import './memory/d.js';",
  });
  expect(findUpwardImports(sources)).toEqual([
    'core/storage/a.ts imports core/backend/c.ts, which is not in a lower layer',
    'core/entry.ts imports core/memory/d.ts, which is not in a lower layer',
  ]);
});
