import type { Driver, DriverFactory } from '../driver.js';

async function doNothing(): Promise<void> {}

/** Stores nothing: every key is absent, always. */
export const dummyDriver: DriverFactory = (): Driver => ({
  maxValueSize: 0,
  connect: doNothing,
  get: async (keys: readonly string[]): Promise<undefined[]> => keys.map(() => undefined),
  set: doNothing,
  delete: doNothing,
  swap: async (_key: string, expected: Buffer | undefined): Promise<boolean> => expected === undefined,
  close: doNothing,
});
