import { chmodSync, copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { type BuildOptions, build } from 'esbuild';
import { borrowFromLibrary, fixedTimers, inlineTexts, namedPeers } from './plugins.js';

// The library is one CommonJS file, which Jest can load. Each entry point re-exports a part of it, for require() and
// import alike, so a program has one instance. One file also loads far quicker than hundreds of modules.

/**
 * The licences of the packages that are built in. jsonc-parser's CommonJS files hide each other from bundlers, and zod
 * on its own loads some sixty locales, which would be a third of the start-up.
 */
const LICENCES = { 'jsonc-parser': 'LICENSE.md', zod: 'LICENSE' };

const PRELUDE = `'use strict';
// An ES module made by esbuild has no require(), which CommonJS packages need for Node's own modules.
try {
  require('node:module');
} catch {
  globalThis.require = process.getBuiltinModule('node:module').createRequire(process.cwd() + '/');
}`;

const require = createRequire(import.meta.url);
const { dependencies, peerDependencies } = JSON.parse(readFileSync('package.json', 'utf8')) as Record<string, object>;

const COMMON: BuildOptions = {
  bundle: true,
  external: Object.keys({ ...dependencies, ...peerDependencies, xcache: '' }),
  alias: { 'jsonc-parser': 'jsonc-parser/lib/esm/main.js' },
  format: 'cjs',
  platform: 'node',
  target: 'node20.19',
  banner: { js: "'use strict';" },
  tsconfigRaw: {},
  // The maps lead stack traces to src/, which is in the package too.
  sourcemap: true,
  sourcesContent: false,
  logLevel: 'warning',
  logOverride: { 'empty-import-meta': 'error' },
};

/** `libraries` has the source of each entry point. Returns the names that each exports. */
export async function buildCode(libraries: Readonly<Record<string, string>>): Promise<Record<string, string[]>> {
  const borrowed = new Set<string>();
  const plugins = [fixedTimers, borrowFromLibrary(borrowed)];
  await build({ ...COMMON, plugins, entryPoints: ['src/cli/main.ts'], outfile: 'dist/cli.cjs' });
  const parts = [
    ...Object.entries(libraries).map(([name, source]) => `export * as ${name} from './src/${source}.js';`),
    ...[...borrowed].sort().map((path) => `export * as ${JSON.stringify(path)} from './src/${path}';`),
  ];
  await build({
    ...COMMON,
    plugins: [fixedTimers, inlineTexts, namedPeers],
    stdin: { contents: parts.join('\n'), resolveDir: '.' },
    outfile: 'dist/library.cjs',
    banner: { js: PRELUDE },
    // Jest has no import().
    supported: { 'dynamic-import': false },
  });
  keepToAscii('dist/library.cjs');
  for (const [name, file] of Object.entries(LICENCES))
    copyFileSync(`node_modules/${name}/${file}`, `dist/${name}.LICENSE`);
  writeFileSync('dist/cli.js', "#!/usr/bin/env node\nimport './cli.cjs';\n");
  chmodSync('dist/cli.js', 0o755);
  const library = require(resolve('dist/library.cjs')) as Record<string, object>;
  const exported = Object.keys(libraries).map((name) => [name, Object.keys(library[name] ?? {})] as const);
  for (const [name, names] of exported) writeEntryPoint(name, names);
  return Object.fromEntries(exported);
}

/**
 * V8 keeps a file's text in memory, and takes two bytes for every character if a single one needs them. esbuild escapes
 * such characters in code, but not in comments.
 */
function keepToAscii(path: string): void {
  const code = readFileSync(path, 'utf8').replace(/^ *\/\/.*$/gm, (comment) => comment.replace(/[^ -~]/g, '?'));
  writeFileSync(path, code);
}

function writeEntryPoint(part: string, names: readonly string[]): void {
  const commonJs = [
    "'use strict';",
    `const { ${part} } = require('./library.cjs');`,
    "Object.defineProperty(exports, '__esModule', { value: true });",
    ...names.map((name) => `exports.${name} = ${part}.${name};`),
  ];
  writeFileSync(`dist/${part}.cjs`, `${commonJs.join('\n')}\n`);
  writeFileSync(`dist/${part}.js`, `export { ${names.join(', ')} } from './${part}.cjs';\n`);
}
