import assert from 'node:assert/strict';
import { assertHolds, type ContractCases, outliveShortTtl, SHORT_TTL, type Subject, value } from './case.js';

export const optionalCases: ContractCases = {
  async 'time(), if present, counts Unix milliseconds'({ driver }: Subject): Promise<void> {
    if (!driver.time) return;
    const before = await driver.time();
    await outliveShortTtl();
    assert.ok(Math.abs(before - Date.now()) < 86_400_000, `${before} is not within a day of this host's clock`);
    assert.ok((await driver.time()) > before, 'the clock must advance within a second');
  },

  async 'keys(), if present, lists the live keys with a prefix, taken as text'({
    driver,
    key,
  }: Subject): Promise<void> {
    if (!driver.keys) return;
    const many = Array.from({ length: 250 }, (_, index) => `many ${index}`);
    const names = ['a', 'ab', 'Ab', 'a*b', 'a?b', 'a.b', '[a]b', 'a\\b', 'a b\n', '語/😀', 'k'.repeat(3000), ...many];
    await driver.set([...names, 'a deleted'].map((name) => ({ key: key(name), ...value('live') })));
    await driver.set([{ key: key('a expired'), ...value('gone', SHORT_TTL) }]);
    await driver.delete([key('a deleted')]);
    await outliveShortTtl();
    for (const prefix of ['', 'a', 'a*', 'a?', 'a.', '[a]', 'a\\', 'a b', '語', 'k'.repeat(2500), 'none']) {
      const listed = new Set<string>();
      for await (const batch of driver.keys(key(prefix))) for (const name of batch) listed.add(name);
      assert.deepEqual(listed, new Set(names.filter((name) => name.startsWith(prefix)).map(key)));
    }
  },

  async 'prune(), if present, counts what it removes and spares live values'({ driver, key }: Subject): Promise<void> {
    if (!driver.prune) return;
    await driver.set([
      { key: key('expired'), ...value('expired', SHORT_TTL) },
      { key: key('live'), ...value('live') },
      { key: key('endless'), ...value('endless', Number.POSITIVE_INFINITY) },
    ]);
    await outliveShortTtl();
    // A server may have removed the expired value by itself, so 0 is a fair answer.
    const removed = await driver.prune();
    assert.ok(Number.isInteger(removed) && removed >= 0, `${removed} is not a count`);
    await assertHolds(driver, ['expired', 'live', 'endless'].map(key), [undefined, 'live', 'endless']);
  },

  async 'optimize(), if present, spares live values'({ driver, key }: Subject): Promise<void> {
    if (!driver.optimize) return;
    await driver.set([{ key: key('live'), ...value('live') }]);
    await driver.optimize();
    await assertHolds(driver, [key('live')], ['live']);
  },

  async 'space(), if present, has no more available than in total'({ driver }: Subject): Promise<void> {
    if (!driver.space) return;
    const { total, available } = await driver.space();
    assert.ok(total > 0 && available >= 0 && available <= total, `${available} of ${total} bytes makes no sense`);
  },
};
