import { chmodSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { XCacheConfig } from 'xcache';
import { findProgram, type ServerProcess, startRedis, startServer } from '../test/support/servers/index.js';
import { PAGE_BYTES, SMALL_PAGE_BYTES } from './page.js';
import type { ServerPlan } from './page-server.js';

const SERVER_CORE = ['-c', '0'];
const CACHED = { glob: { '/page/*': '1h' } };

export interface Running {
  readonly port: number;
  /** The process whose handler runs on a miss. */
  readonly origin: ServerProcess;
}

/** Starts each server once, on one core, and stops them all. */
export class Contenders {
  readonly #started: ServerProcess[] = [];
  readonly #running = new Map<string, Promise<Running>>();
  #redis: Promise<ServerProcess> | undefined;

  start(name: ContenderName): Promise<Running> {
    const running = this.#running.get(name) ?? STARTERS[name](this);
    this.#running.set(name, running);
    return running;
  }

  async stop(): Promise<void> {
    await Promise.all(this.#started.map((server) => server.stop()));
  }

  async redis(): Promise<ServerProcess> {
    this.#redis ??= this.#keep(startRedis());
    return this.#redis;
  }

  async node(kind: ServerPlan['kind'], more: Partial<ServerPlan> = {}): Promise<Running> {
    const script = fileURLToPath(new URL('page-server.ts', import.meta.url));
    const origin = await this.#keep(
      startServer((port, dir) => {
        const cache_hosts = { ...more.config?.cache_hosts, file: { path: dir } };
        const plan = { kind, bytes: PAGE_BYTES, ...more, config: { cache_pages: CACHED, ...more.config, cache_hosts } };
        return {
          program: 'taskset',
          args: [...SERVER_CORE, process.execPath, '--import', 'tsx', script],
          env: { PORT: String(port), FOLDER: dir, PLAN: JSON.stringify(plan), NODE_ENV: 'production' },
          ready: /listening/,
        };
      }),
    );
    return { port: origin.port, origin };
  }

  /** In front of an app whose gzip it can store. `argsFor` gets the proxy's port and folder, and the app's port. */
  async proxy(
    program: string,
    ready: RegExp,
    argsFor: (port: number, dir: string, app: number) => string[],
  ): Promise<Running> {
    const { origin } = await this.node('compressing');
    const { port } = await this.#keep(
      startServer((port, dir) => {
        // Both drop root for their workers.
        chmodSync(dir, 0o777);
        return {
          program: 'taskset',
          args: [...SERVER_CORE, findProgram(program) ?? program, ...argsFor(port, dir, origin.port)],
          ready,
        };
      }),
    );
    return { port, origin };
  }

  async #keep(starting: Promise<ServerProcess>): Promise<ServerProcess> {
    const server = await starting;
    this.#started.push(server);
    return server;
  }
}

function varnishArgs(port: number, dir: string, app: number): string[] {
  // Stored once for each encoding, like the others, rather than unzipped for each plain hit.
  const tuning = ['-t', '3600', '-p', 'http_gzip_support=off'];
  return ['-F', '-n', join(dir, 'work'), '-T', 'none', '-a', `127.0.0.1:${port}`, '-b', `127.0.0.1:${app}`, ...tuning];
}

function nginxArgs(port: number, dir: string, app: number): string[] {
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (kind) => `${kind}_temp_path ${dir}/${kind};`,
  );
  writeFileSync(
    join(dir, 'nginx.conf'),
    `daemon off; master_process off; pid ${dir}/pid; error_log stderr notice; events {}
    http {
      access_log off; sendfile on; tcp_nopush on; keepalive_requests 10000000; open_file_cache max=100;
      ${temporary.join(' ')}
      proxy_cache_path ${dir}/pages keys_zone=pages:1m;
      server {
        listen 127.0.0.1:${port};
        location / { proxy_pass http://127.0.0.1:${app}; proxy_cache pages; proxy_cache_valid 1h; }
      }
    }`,
  );
  return ['-e', 'stderr', '-c', join(dir, 'nginx.conf')];
}

/** Exact names, regular expressions and globs in equal parts. The one that matches stands first, so it is tried last. */
function rules(count: number): XCacheConfig {
  const some = (name: (index: number) => string): Record<string, number> =>
    Object.fromEntries(Array.from({ length: (count - 1) / 3 }, (_, index) => [name(index), 60]));
  const glob = { ...CACHED.glob, ...some((index) => `/blog${index}/**`) };
  return {
    cache_pages: { ...some((index) => `/about${index}`), regexp: some((index) => `^/shop${index}/\\d+$`), glob },
  };
}

async function onRedis(all: Contenders, cache_memory: string | false): Promise<Running> {
  const cache_hosts = { redis: { host: (await all.redis()).entry.host } };
  return all.node('listener', { config: { cache_driver: 'redis', cache_fallback: false, cache_hosts, cache_memory } });
}

const STARTERS = {
  'node:http': (all) => all.node('http'),
  Express: (all) => all.node('express'),
  apicache: (all) => all.node('apicache'),
  'apicache-plus': (all) => all.node('apicache-plus'),
  Varnish: (all) => all.proxy('varnishd', /Child starts/, varnishArgs),
  nginx: (all) => all.proxy('nginx', /getrlimit/, nginxArgs),
  middleware: (all) => all.node('middleware'),
  listener: (all) => all.node('listener'),
  'apicache-plus on Redis': async (all) => all.node('apicache-plus', { redisPort: (await all.redis()).port }),
  'Redis, memory off': (all) => onRedis(all, false),
  'Redis, memory on': (all) => onRedis(all, '64MB'),
  'misses on files': (all) => all.node('listener'),
  'misses on Redis': (all) => onRedis(all, '64MB'),
  '10 rules': (all) => all.node('listener', { config: rules(10) }),
  '1,000 rules': (all) => all.node('listener', { config: rules(1000) }),
  'small pages': (all) => all.node('listener', { bytes: SMALL_PAGE_BYTES }),
} satisfies Record<string, (all: Contenders) => Promise<Running>>;

export type ContenderName = keyof typeof STARTERS;
