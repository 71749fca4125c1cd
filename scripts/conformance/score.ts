import type { Results, SuiteTest } from './suite.js';

export type Kind = 'required' | 'optimal';

export interface Score {
  readonly passed: number;
  readonly total: number;
  readonly failures: ReadonlyMap<string, string>;
}

/** A test counts only if those that it depends on pass. */
export function score(tests: readonly SuiteTest[], results: Results, kind: Kind): Score {
  const faultOf = (id: string): string | undefined => {
    const failed = tests.find((test) => test.id === id)?.depends_on?.find((other) => faultOf(other) !== undefined);
    if (failed) return `depends on ${failed}`;
    const result = results[id];
    return result === true ? undefined : (result?.join(': ') ?? 'not run');
  };
  const counted = tests.filter((test) => (test.kind ?? 'required') === kind);
  const failures = new Map<string, string>();
  for (const { id } of counted) {
    const fault = faultOf(id);
    if (fault !== undefined) failures.set(id, fault);
  }
  return { passed: counted.length - failures.size, total: counted.length, failures };
}
