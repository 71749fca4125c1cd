import type { IncomingMessage } from 'node:http';
import type { Draft } from '../../core/entry.js';
import type { Declined } from '../../core/read/read-request.js';
import { AppFailure, type AppRun } from '../capture/app-run.js';
import type { RequestContext } from '../context.js';
import { detach } from './detached.js';

/** A copy of a request, on its way through the app to the mount that made it. */
interface Expected {
  readonly key: string;
  arrive(context: RequestContext): void;
}

/** Runs the app for a page that no client is waiting for. */
export class BackgroundRuns {
  readonly #expected = new WeakMap<IncomingMessage, Expected>();

  has(req: IncomingMessage): boolean {
    return this.#expected.has(req);
  }

  /** Sends a copy of the request in at the app's entrance, and calls `start` when it reaches the cache. */
  run(
    original: RequestContext,
    keptHeaders: readonly string[],
    start: (context: RequestContext) => AppRun,
  ): Promise<Draft | Declined> {
    if (original.hasBody) return Promise.resolve({ reason: 'incomplete' });
    const copy = detach(original, keptHeaders);
    return new Promise<Draft | Declined>((resolve, reject) => {
      const unreached = (): void => {
        reject(
          new AppFailure(
            `a copy of the request without credentials did not reach the cache's middleware under the same key (status ${copy.res.statusCode})`,
          ),
        );
      };
      const arrive = (context: RequestContext): void => {
        copy.res.off('close', unreached);
        start(context)
          .result.then((result) => resolve(result === 'late' ? { reason: 'incomplete' } : result), reject)
          .finally(() => {
            if (!copy.res.writableEnded) copy.abort();
          });
      };
      copy.res.once('close', unreached);
      this.#expected.set(copy.req, { key: original.key, arrive });
      copy.start();
    });
  }

  /** The copy has reached a mount. Under another key it is not the one that made it. */
  arrive(context: RequestContext): void {
    const expected = this.#expected.get(context.req);
    if (expected?.key !== context.key) {
      context.next();
      return;
    }
    this.#expected.delete(context.req);
    expected.arrive(context);
  }
}
