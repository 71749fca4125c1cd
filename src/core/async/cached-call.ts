import { AsyncLocalStorage } from 'node:async_hooks';

/** Timers and sockets that a call leaves behind are no part of it. */
const current = new AsyncLocalStorage<{ isOver: boolean }>();
let isWatching = false;
let running = 0;

/** Async context slows every promise, so it is on only after this, and only while a cached call runs. */
export function watchCachedCalls(): void {
  isWatching = true;
}

export function isInsideCachedCall(): boolean {
  return current.getStore()?.isOver === false;
}

/** Runs the app's function for a fragment, a method or `getOrSet`. */
export function asCachedCall<Result>(run: () => Promise<Result>): Promise<Result> {
  return isWatching ? watched(run) : run();
}

async function watched<Result>(run: () => Promise<Result>): Promise<Result> {
  const call = { isOver: false };
  running++;
  try {
    return await current.run(call, run);
  } finally {
    call.isOver = true;
    if (--running === 0) current.disable();
  }
}
