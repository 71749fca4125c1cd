import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync } from 'node:fs';
import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';

// Mark Nottingham's suite. It is unpacked rather than installed, because it depends on npm 6.
const VERSION = '0.4.5';
const HOME = fileURLToPath(new URL(`../../.cache/http-cache-tests-${VERSION}`, import.meta.url));
const ROOT = join(HOME, 'package');

export interface SuiteTest {
  readonly id: string;
  readonly name: string;
  readonly kind?: 'required' | 'optimal' | 'check';
  readonly browser_only?: boolean;
  readonly depends_on?: readonly string[];
}

/** True, or the kind of failure and its message. */
export type Results = Readonly<Record<string, true | readonly [string, string]>>;

type Handler = (segments: string[], req: IncomingMessage, res: ServerResponse) => void;

interface Section {
  readonly tests: readonly SuiteTest[];
}

interface Runner {
  runTests(sections: readonly Section[], fetch: unknown, isBrowser: boolean, base: string): Promise<void>;
  getResults(): Results;
}

export interface Suite {
  readonly tests: readonly SuiteTest[];
  /** The suite's own server would listen on every interface, so its handlers are mounted here. */
  readonly origin: RequestListener;
  run(base: string): Promise<Results>;
  published(name: string): Results;
}

export async function loadSuite(): Promise<Suite> {
  if (!existsSync(ROOT)) unpack();
  const load = <Module>(path: string): Promise<Module> => import(pathToFileURL(join(ROOT, path)).href);
  const sections = (await load<{ default: Section[] }>('tests/index.mjs')).default;
  const handlers = new Map<string | undefined, Handler>();
  for (const name of ['config', 'test', 'state']) {
    handlers.set(name, (await load<{ default: Handler }>(`server/handle-${name}.mjs`)).default);
  }
  const runner = await load<Runner>('client/runner.mjs');
  return {
    tests: sections.flatMap((section) => section.tests).filter((test) => !test.browser_only),
    origin(req: IncomingMessage, res: ServerResponse): void {
      const [, name, ...segments] = new URL(req.url ?? '/', 'http://localhost').pathname.split('/');
      const handler = handlers.get(name);
      if (handler) handler(segments, req, res);
      else res.writeHead(404).end();
    },
    async run(base: string): Promise<Results> {
      await runner.runTests(sections, createRequire(import.meta.url)('node-fetch'), false, base);
      return runner.getResults();
    },
    published: (name: string): Results => JSON.parse(readFileSync(join(ROOT, 'results', `${name}.json`), 'utf8')),
  };
}

function unpack(): void {
  mkdirSync(HOME, { recursive: true });
  execFileSync('npm', ['pack', '--silent', `http-cache-tests@${VERSION}`], { cwd: HOME });
  execFileSync('tar', ['xzf', `http-cache-tests-${VERSION}.tgz`], { cwd: HOME });
}
