import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished, vi } from 'vitest';
import { createCache } from 'xcache';

export function tempFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'xcache-test-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
  return folder;
}

/** A cache that closes with its test. Its deadline is long, so that a loaded machine does not look like an outage. */
export function openCache(config = {}, options = {}) {
  const logs = [];
  const log = (message) => logs.push(message);
  const cache = createCache({
    config,
    defaults: { cache_driver: 'memory', cache_fallback: false, cache_timeout: 10 },
    logger: { info: log, warn: log, error: log },
    ...options,
  });
  onTestFinished(() => cache.close());
  return Object.assign(cache, { logs });
}

/** A promise that the test opens by hand. */
export function gate() {
  let open;
  const opened = new Promise((resolve) => {
    open = resolve;
  });
  return { opened, open };
}

export function eventually(check) {
  return vi.waitFor(check, { timeout: 15_000, interval: 10 });
}

/** Moves Date, and nothing else, forward for the rest of the test. It keeps running. */
export function travel(milliseconds) {
  const before = Date.now;
  Date.now = () => before() + milliseconds;
  onTestFinished(() => {
    Date.now = before;
  });
}
