/**
 * A backend in a Map that several caches share, and that a test can watch and disturb.
 * `around(operation, keys, act)` runs each step; a batch takes one step for each key, as on a pool or on files.
 */
export class FakeServer {
  records = new Map();
  calls = { get: 0, set: 0, delete: 0, swap: 0 };

  driver({ around = (_operation, _key, act) => act(), ...traits } = {}) {
    const each = async (operation, items, act) => {
      this.calls[operation]++;
      return Promise.all(items.map((item) => around(operation, item.key ?? item, () => act(item))));
    };
    return () => ({
      connect: async () => around('connect', '', () => {}),
      close: async () => {},
      get: (keys) => each('get', keys, (key) => this.read(key)),
      set: (items) => each('set', items, (item) => this.#write(item.key, item)),
      delete: (keys) => each('delete', keys, (key) => this.records.delete(key)),
      swap: async (key, expected, next) => (await each('swap', [key], () => this.#swap(key, expected, next)))[0],
      ...traits,
    });
  }

  read(key) {
    const record = this.records.get(key);
    return record && record.expires > performance.now() ? record.bytes : undefined;
  }

  keys(part = '') {
    return [...this.records.keys()].filter((key) => key.includes(part) && this.read(key));
  }

  /** The calls that `work` makes. */
  async count(work) {
    this.calls = { get: 0, set: 0, delete: 0, swap: 0 };
    await work();
    return { ...this.calls };
  }

  #swap(key, expected, next) {
    const found = this.read(key);
    if (found && expected ? !found.equals(expected) : found !== expected) return false;
    if (next) this.#write(key, next);
    else this.records.delete(key);
    return true;
  }

  #write(key, { bytes, ttl }) {
    this.records.set(key, { bytes, expires: performance.now() + ttl });
  }
}
