import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { openCache, tempFolder } from '../support/cache.js';

class User {
  name = 'Annabel';
  email = 'private@example.com';
  avatar = Buffer.from([255, 1]);
  toJSON() {
    return { email: this.email };
  }
}

function contentOf(folder) {
  const files = readdirSync(folder, { recursive: true, withFileTypes: true }).filter((file) => file.isFile());
  return files.map((file) => readFileSync(join(file.parentPath, file.name), 'latin1')).join();
}

describe.each(['v8', 'json', 'msgpack', 'php', 'igbinary', 'pickle', 'wddx', 'code'])('%s', (cache_serializer) => {
  const open = (path) =>
    openCache(
      { cache_serializer, cache_driver: 'file', cache_hosts: { file: { path } } },
      { classes: [{ class: User, groups: { secret: ['email'] }, omit: ['secret'] }] },
    );

  test('an omitted field is in no result, no key and no file, and callers cannot change each other', async () => {
    const path = tempFolder();
    const [here, there] = [open(path), open(path)];
    const [find, findThere] = [here, there].map((cache) => cache.wrap('find', (user) => [user], { ttl: 60 }));
    const expected = new User();
    delete expected.email;
    for (const call of [find, find, findThere, findThere]) {
      const found = await call(new User());
      expect(found).toStrictEqual([expected]);
      found[0].avatar.fill(0);
    }
    await here.values.set('user', new User(), { id: new User(), ttl: 60 });
    expect(await here.values.get('user', { id: new User() })).toStrictEqual(expected);
    await Promise.all([here.close(), there.close()]);
    expect(contentOf(path)).toContain('Annabel');
    expect(contentOf(path)).not.toContain('private@');
  });

  test('a fragment comes back as the string or Buffer that was rendered', async () => {
    const path = tempFolder();
    const [here, there] = [open(path), open(path)];
    for (const [id, piece] of ['<p>é</p>', Buffer.from('<p>é</p>'), '', Buffer.alloc(0)].entries()) {
      expect(await here.fragment('a', () => piece, { id, ttl: 60 })).toStrictEqual(piece);
      expect(await there.fragment('a', () => 'rendered again', { id, ttl: 60 })).toStrictEqual(piece);
    }
  });
});

test("bytes that the app's serializer passes through are taken when set is called", async () => {
  const same = (bytes) => bytes;
  const serializers = { bytes: { serialize: same, deserialize: same } };
  const { values } = openCache({ cache_serializer: 'bytes' }, { serializers });
  const bytes = Buffer.from('abc');
  const writing = values.set('a', bytes, { ttl: 60 });
  bytes.fill(0);
  await writing;
  expect(await values.get('a')).toEqual(Buffer.from('abc'));
});
