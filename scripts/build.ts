import { execFileSync } from 'node:child_process';
import { chmodSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { Extractor, ExtractorConfig, ExtractorLogLevel } from '@microsoft/api-extractor';
import { build, type Plugin } from 'esbuild';

const DECLARATIONS = '.cache/declarations';
const LIBRARIES = { index: 'index', drivers: 'drivers/index', serializers: 'serializers/index' };

/** One file of types for each entry point, holding only what its exports reach. */
function rollUpTypes(name: string, source: string): void {
  const config = ExtractorConfig.prepare({
    configObject: {
      projectFolder: process.cwd(),
      mainEntryPointFilePath: resolve(DECLARATIONS, `${source}.d.ts`),
      newlineKind: 'lf',
      compiler: {
        overrideTsconfig: {
          compilerOptions: {
            module: 'nodenext',
            target: 'es2023',
            lib: ['es2023'],
            types: ['node'],
            skipLibCheck: true,
          },
          files: [resolve(DECLARATIONS, `${source}.d.ts`)],
        },
      },
      dtsRollup: { enabled: true, untrimmedFilePath: resolve('dist', `${name}.d.ts`) },
      messages: { compilerMessageReporting: { default: { logLevel: ExtractorLogLevel.Error } } },
    },
    configObjectFullPath: undefined,
    packageJsonFullPath: resolve('package.json'),
  });
  const { succeeded } = Extractor.invoke(config, {
    localBuild: true,
    messageCallback(message): void {
      message.handled = message.logLevel !== ExtractorLogLevel.Error;
    },
  });
  if (!succeeded) throw new Error(`Could not roll up the types of ${name}`);
}

/** The roll-up forgets `export type`, and would promise a class that no program can import. */
async function declareInterfaces(name: string): Promise<void> {
  const exported: object = await import(pathToFileURL(resolve('dist', `${name}.js`)).href);
  const file = resolve('dist', `${name}.d.ts`);
  const asInterface = (declaration: string, className: string): string =>
    className in exported
      ? declaration
      : declaration.replace('declare class', 'declare interface').replace(/^ +(#private|constructor\(.*\));\n/gm, '');
  writeFileSync(file, readFileSync(file, 'utf8').replace(/declare class (\w+).*?^}/gms, asInterface));
}

/** Replaces each `*.inline.ts` module with the texts that it exports, some of which it may make only when called. */
const inlineTexts: Plugin = {
  name: 'inline-texts',
  setup(builder): void {
    builder.onLoad({ filter: /\.inline\.ts$/ }, async ({ path }) => {
      const texts: Record<string, string | (() => string)> = await import(pathToFileURL(path).href);
      const lines = Object.entries(texts).map(([name, text]) =>
        typeof text === 'string'
          ? `export const ${name} = ${JSON.stringify(text)};`
          : `export const ${name} = () => ${JSON.stringify(text())};`,
      );
      return { contents: lines.join('\n') };
    });
  },
};

for (const folder of ['dist', DECLARATIONS]) rmSync(folder, { recursive: true, force: true });

// Bundled, because loading some 200 small modules would take most of the time that importing xcache may take.
await build({
  entryPoints: Object.entries({ ...LIBRARIES, cli: 'cli/main' }).map(([out, source]) => ({
    out,
    in: `src/${source}.ts`,
  })),
  outdir: 'dist',
  bundle: true,
  splitting: true,
  packages: 'external',
  format: 'esm',
  platform: 'node',
  target: 'node20.19',
  tsconfigRaw: {},
  plugins: [inlineTexts],
  logLevel: 'warning',
});
chmodSync('dist/cli.js', 0o755);

execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', '-p', 'tsconfig.build.json'], { stdio: 'inherit' });
for (const [name, source] of Object.entries(LIBRARIES)) {
  rollUpTypes(name, source);
  await declareInterfaces(name);
}
