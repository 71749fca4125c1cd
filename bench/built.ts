import type * as XCache from 'xcache';

/** Benchmarks measure what users install, not the source under a loader. */
export const BUILT_URL: string = new URL('../dist/index.js', import.meta.url).href;

export function loadBuilt(): Promise<typeof XCache> {
  return import(BUILT_URL);
}
