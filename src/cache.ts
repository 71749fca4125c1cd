import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http';
import { type Assembly, assemble, type CacheOptions } from './assemble.js';
import { type CacheEvents, Monitor } from './core/monitor.js';
import { XCacheError } from './errors.js';
import { type ExplainOptions, type Explanation, explain } from './explain.js';
import type { ControlOptions } from './http/control.js';
import { Mount, type PageOptions } from './http/mount.js';
import type { AppSettings, ExpressRequest } from './http/node-request.js';
import { Pages } from './http/pages.js';
import { type PurgeResult, type PurgeTarget, purge } from './purge.js';
import { type Stats, statsOf } from './stats.js';

export type Middleware = (req: IncomingMessage, res: ServerResponse, next: (error?: unknown) => void) => void;

export class Cache {
  readonly #assembly: Assembly;
  readonly #pages: Pages;
  #closing: Promise<void> | undefined;

  constructor(options: CacheOptions) {
    this.#assembly = assemble(options);
    this.#pages = new Pages(this.#assembly.core);
  }

  /** Caches pages. Mount it on an app, a router or one route, after authentication. */
  middleware<Request extends IncomingMessage = IncomingMessage>(options: PageOptions<Request> = {}): Middleware {
    const mount = new Mount('middleware()', options);
    const pages = this.#pages;
    return function xcache(req: ExpressRequest, res: ServerResponse, next: () => void): void {
      pages.handle(req, res, next, mount, req.app);
    };
  }

  /** As if the middleware were mounted first, but a hit never enters `app`. */
  listener(app: RequestListener, options: PageOptions = {}): RequestListener {
    if (typeof app !== 'function') {
      throw new XCacheError('INVALID_ARGUMENT', 'listener() takes the Express app: createServer(cache.listener(app)).');
    }
    const mount = new Mount('listener()', options);
    const pages = this.#pages;
    return (req, res) => pages.handle(req, res, () => app(req, res), mount, app as AppSettings);
  }

  /** Sets the caching headers for a CDN, and stores nothing. */
  headers(): Middleware {
    const pages = this.#pages;
    return function xcacheHeaders(req: IncomingMessage, res: ServerResponse, next: () => void): void {
      pages.advise(req, res, next);
    };
  }

  /** From a handler: tags this response, or gives it a TTL of its own. */
  control(res: ServerResponse, options: ControlOptions): void {
    this.#pages.controls.update(res, options);
  }

  purge(target: PurgeTarget): Promise<PurgeResult> {
    return purge(this.#assembly.core, target);
  }

  /** Which rule applies to a URL or a name, from which file, or why it is not cached. */
  explain(subject: string, options: ExplainOptions = {}): Explanation {
    return explain(subject, options, this.#assembly.config.settings);
  }

  stats(): Stats {
    return statsOf(this.#assembly.core, this.#assembly.configStatus());
  }

  on<Name extends keyof CacheEvents>(name: Name, listener: (event: CacheEvents[Name]) => void): this {
    Monitor.checkListener(name, listener);
    this.#assembly.core.monitor.on(name, listener);
    return this;
  }

  off<Name extends keyof CacheEvents>(name: Name, listener: (event: CacheEvents[Name]) => void): this {
    Monitor.checkListener(name, listener);
    this.#assembly.core.monitor.off(name, listener);
    return this;
  }

  /** Resolves once the backend is connected or the fallback has taken over. Nothing has to wait for it. */
  ready(): Promise<void> {
    return this.#assembly.core.ready();
  }

  /** Finishes pending writes, then releases everything. Pages and cached calls go on uncached. */
  close(): Promise<void> {
    this.#assembly.config.close();
    this.#closing ??= this.#assembly.core.close();
    return this.#closing;
  }
}

export function createCache(options: CacheOptions = {}): Cache {
  return new Cache(options);
}
