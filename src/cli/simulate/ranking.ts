export interface Ranked {
  requests: number;
}

/** The busiest of any number of names, in bounded memory. When it is full, the quieter half is dropped. */
export class Ranking<Item extends Ranked> {
  /** False once something was dropped: a count may then be too low. */
  isExact = true;
  #items = new Map<string, Item>();
  readonly #capacity: number;
  readonly #create: () => Item;

  constructor(capacity: number, create: () => Item) {
    this.#capacity = capacity;
    this.#create = create;
  }

  count(name: string): Item {
    let item = this.#items.get(name);
    if (!item) {
      if (this.#items.size >= this.#capacity) {
        this.#items = new Map(this.busiest().slice(0, this.#capacity / 2));
        this.isExact = false;
      }
      item = this.#create();
      this.#items.set(name, item);
    }
    item.requests++;
    return item;
  }

  /** Of equals, the newer comes first, or a name that turns up late could never get in. */
  busiest(): [name: string, item: Item][] {
    return [...this.#items].reverse().sort((one, other) => other[1].requests - one[1].requests);
  }
}
