import { afterEach, expect, test, vi } from 'vitest';
import { hasProgram } from './programs.js';

afterEach(() => {
  vi.unstubAllEnvs();
  vi.restoreAllMocks();
});

test('a missing program is a skip that says how to get it, and a failure in CI', () => {
  const write = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
  vi.stubEnv('CI', '');
  expect([hasProgram('sh'), hasProgram('no-such-server', 'its tests')]).toEqual([true, false]);
  expect(write.mock.calls).toEqual([
    [expect.stringMatching(/^Skipped its tests: .*apt-get install no-such-server\n$/)],
  ]);
  vi.stubEnv('CI', 'true');
  expect(() => hasProgram('no-such-server', 'its tests')).toThrow('CI may not skip its tests');
});
