import { spawnSync } from 'node:child_process';
import { symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { tempFolder } from '../support/cache.js';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));

function run(program, args) {
  const { status, stdout, stderr } = spawnSync(program, args, { encoding: 'utf8', timeout: 50_000 });
  return { status, output: stdout + stderr };
}

test.each([false, true])(
  'tsc accepts the types, and its output works, with experimentalDecorators: %s',
  (experimentalDecorators) => {
    const folder = tempFolder();
    const write = (name, content) => writeFileSync(join(folder, name), JSON.stringify(content));
    symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'));
    write('package.json', { name: 'xcache', type: 'module', exports: './src/index.js' });
    write('tsconfig.json', {
      extends: join(ROOT, 'tsconfig.json'),
      compilerOptions: { experimentalDecorators, noEmit: false, rootDir: ROOT, outDir: folder },
      include: [join(ROOT, 'test/methods/fixtures'), join(ROOT, 'src/**/*.d.ts')],
      exclude: [],
    });
    expect(run(join(ROOT, 'node_modules/.bin/tsc'), ['-p', folder])).toEqual({ status: 0, output: '' });
    const program = join(folder, 'test/methods/fixtures/decorators.js');
    expect(run(process.execPath, ['--expose-gc', program])).toEqual({ status: 0, output: 'all held\n' });
  },
);
