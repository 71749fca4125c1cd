import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { LeastStore } from '../least-store.js';
import { onFiles, openCache, TTL_SECONDS } from './open.js';

export interface Product {
  readonly id: number;
  readonly name: string;
  readonly price: number;
  readonly inStock: boolean;
  readonly tags: readonly string[];
}

export type Find = (id: number) => Promise<Product | undefined>;

export interface Contender {
  readonly find: Find;
  /** Ends the work that calls have left for later. */
  finish?(): Promise<unknown>;
  close?(): Promise<unknown>;
}

export function productOf(id: number): Product {
  return { id, name: `Product ${id}`, price: id + 0.99, inStock: id % 2 === 0, tags: ['new', 'sale'] };
}

export function startContender(name: string | undefined, load: Find): Promise<Contender> {
  const start = name === 'least cache' ? leastCache : METHOD_CONTENDERS[name ?? ''];
  if (!start) throw new Error(`There is no contender ${name}.`);
  return start(load);
}

/** Each caches `load` in the way that its own manual shows. */
export const METHOD_CONTENDERS: Readonly<Record<string, (load: Find) => Promise<Contender>>> = {
  xcache: (load) => xcache(load, true),
  'xcache, copy: false': (load) => xcache(load, false),

  async 'async-cache-dedupe'(load: Find): Promise<Contender> {
    const { createCache } = await import('async-cache-dedupe');
    const cache = createCache({ ttl: TTL_SECONDS, storage: { type: 'memory' } }).define('find', load);
    return { find: (id) => cache.find(id) };
  },

  async 'cache-manager'(load: Find): Promise<Contender> {
    const cache = (await import('cache-manager')).createCache({ ttl: TTL_SECONDS * 1000 });
    return { find: (id) => cache.wrap(`product:${id}`, () => load(id)) };
  },

  async cachified(load: Find): Promise<Contender> {
    const { cachified } = await import('@epic-web/cachified');
    const cache = new Map();
    return {
      find: (id) => cachified({ key: `product:${id}`, cache, ttl: TTL_SECONDS * 1000, getFreshValue: () => load(id) }),
    };
  },

  async bentocache(load: Find): Promise<Contender> {
    const { BentoCache, bentostore } = await import('bentocache');
    const { memoryDriver } = await import('bentocache/drivers/memory');
    const cache = new BentoCache({ default: 'memory', stores: { memory: bentostore().useL1Layer(memoryDriver()) } });
    return { find: (id) => cache.getOrSet({ key: `product:${id}`, ttl: TTL_SECONDS * 1000, factory: () => load(id) }) };
  },

  /** The least that a copied hit needs: no rule, no purge and no count, and a copy that is written for this shape. */
  async 'Map with a TTL and a copy'(load: Find): Promise<Contender> {
    const entries = new Map<number, { readonly product: Product; readonly until: number }>();
    async function find(id: number): ReturnType<Find> {
      const entry = entries.get(id);
      if (entry && Date.now() < entry.until) return { ...entry.product, tags: entry.product.tags.slice() };
      entries.set(id, { product: (await load(id)) as Product, until: Date.now() + TTL_SECONDS * 1000 });
      return find(id);
    }
    return { find };
  },
  async 'bare Map'(load: Find): Promise<Contender> {
    const products = new Map<number, Product | undefined>();
    return { find: async (id) => products.get(id) ?? products.set(id, await load(id)).get(id) };
  },
};

/** The default config: files, behind the memory tier. */
async function xcache(load: Find, copy: boolean): Promise<Contender> {
  const folder = mkdtempSync(join(tmpdir(), 'xcache-bench-'));
  const cache = await openCache(onFiles(folder));
  return {
    find: cache.wrap('Catalog_find', load, { copy }),
    finish: () => cache.close(),
    close: () => cache.close().then(() => rmSync(folder, { recursive: true, force: true })),
  };
}

/** A Map and a `LeastStore`. It copies no result and counts nothing. */
async function leastCache(load: Find): Promise<Contender> {
  const folder = mkdtempSync(join(tmpdir(), 'xcache-bench-'));
  const files = new LeastStore(folder);
  const results = new Map<number, ReturnType<Find>>();
  async function make(id: number): ReturnType<Find> {
    await files.lock(String(id));
    const product = await load(id);
    await files.store(String(id), JSON.stringify(product));
    return product;
  }
  return {
    find: (id) => results.get(id) ?? (results.set(id, make(id)).get(id) as ReturnType<Find>),
    close: () => files.close().finally(() => rmSync(folder, { recursive: true })),
  };
}
