import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { codeBlocksOf, run, TSC } from './shell.js';

// Compiles each example in the docs against the built package, and follows each link between the pages.

const FOLDER = '.cache/doc-examples';
const AMBIENT = `declare const cache: import('xcache').Cache;
declare const app: import('express').Express;
declare const express: typeof import('express');
`;
const TSCONFIG = {
  compilerOptions: {
    strict: true,
    module: 'nodenext',
    target: 'es2023',
    types: ['node'],
    noEmit: true,
    skipLibCheck: true,
    moduleDetection: 'force',
  },
  include: ['.'],
};

const pages = [
  'README.md',
  ...readdirSync('docs')
    .filter((name) => name.endsWith('.md'))
    .map((name) => join('docs', name)),
];
rmSync(FOLDER, { recursive: true, force: true });
mkdirSync(FOLDER, { recursive: true });
writeFileSync(join(FOLDER, 'ambient.d.ts'), AMBIENT);
writeFileSync(join(FOLDER, 'tsconfig.json'), JSON.stringify(TSCONFIG));

let examples = 0;
for (const page of pages) {
  for (const { code, line } of codeBlocksOf(page).filter(({ language }) => language === 'ts' || language === 'js')) {
    writeFileSync(join(FOLDER, `${basename(page, '.md')}-line-${line}.ts`), code);
    examples++;
  }
  for (const [, target = ''] of readFileSync(page, 'utf8').matchAll(/\]\((?!https?:|#)([\w./-]+)[^)]*\)/g)) {
    if (!existsSync(join(dirname(page), target))) throw new Error(`${page} links to ${target}, which does not exist`);
  }
}
await run('.', TSC, '-p', FOLDER);
console.log(`${examples} examples on ${pages.length} pages compile.`);
