import { setTimeout as sleep } from 'node:timers/promises';
import { PASSWORD, PRODUCTS, type Product, ROLES, type Role, USERS, type User } from './seed.js';

const QUERY_TIME = 300;

/** Stands in for a real database. Its queries are slow on purpose, and it knows nothing of the cache. */
export class Database {
  readonly #products: Product[] = structuredClone(PRODUCTS);
  readonly #roles: Role[] = structuredClone(ROLES);

  async products(): Promise<Product[]> {
    await sleep(QUERY_TIME);
    return structuredClone(this.#products);
  }

  async roles(): Promise<Role[]> {
    await sleep(QUERY_TIME);
    return structuredClone(this.#roles);
  }

  /** False when there is no such product. */
  async setPrice(id: number, cents: number): Promise<boolean> {
    const product = this.#products.find((each) => each.id === id);
    if (product) product.cents = cents;
    return product !== undefined;
  }

  /** False when there is no such role. */
  async setGrants(name: string, grants: Role['grants']): Promise<boolean> {
    const role = this.#roles.find((each) => each.name === name);
    if (role) role.grants = grants;
    return role !== undefined;
  }

  async user(name: unknown): Promise<User | undefined> {
    return USERS.find((user) => user.name === name);
  }

  /** The demo prints its one password on the login page. A real shop keeps a salted hash for each user. */
  async authenticate(name: unknown, password: unknown): Promise<User | undefined> {
    return password === PASSWORD ? this.user(name) : undefined;
  }
}
