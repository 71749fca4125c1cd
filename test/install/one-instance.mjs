import assert from 'node:assert/strict';
import { createRequire } from 'node:module';

for (const name of ['xcache', 'xcache/drivers', 'xcache/serializers']) {
  const [imported, required] = [await import(name), createRequire(import.meta.url)(name)];
  assert.notEqual(Object.keys(imported).length, 0);
  assert.deepEqual({ ...imported }, { ...required });
}
