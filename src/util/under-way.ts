// A set and a map for items that are added and deleted at every miss. A long-lived Set or Map would keep deleted items
// alive, because V8 links each outgrown hash table, with its members, to the table that replaces it. Only a full
// garbage collection frees them, and those collections took a fifth of a miss's time. The classes here release an item
// as soon as it is deleted.

/** The slot in which a collection holds an item. `UnderWay.add` returns it, and `delete` takes it. */
export class Place<Item> {
  item: Item | undefined;
  index: number;

  constructor(item: Item, index: number) {
    this.item = item;
    this.index = index;
  }
}

/** A set, in no order. */
export class UnderWay<Item> {
  readonly #places: Place<Item>[] = [];

  get size(): number {
    return this.#places.length;
  }

  add(item: Item): Place<Item> {
    const place = new Place(item, this.#places.length);
    this.#places.push(place);
    return place;
  }

  /** Removes the item in this place. Returns false if it was already removed. */
  delete(place: Place<Item>): boolean {
    const places = this.#places;
    if (places[place.index] !== place) return false;
    const last = places.pop() as Place<Item>;
    last.index = place.index;
    if (last !== place) places[last.index] = last;
    return true;
  }

  list(): Item[] {
    return this.#places.map(({ item }) => item as Item);
  }

  /** Empties the set, and returns its items. */
  clear(): Item[] {
    return this.#places.splice(0).map(({ item }) => item as Item);
  }
}

/** A map with one item for each key. */
export class UnderWayByKey<Item> {
  readonly #places = new Map<string, Place<Item>>();

  get size(): number {
    return this.#places.size;
  }

  get(key: string): Item | undefined {
    return this.#places.get(key)?.item;
  }

  /** The place holds the key's item until the key is deleted, and is empty from then on. */
  placeOf(key: string): Place<Item> | undefined {
    return this.#places.get(key);
  }

  set(key: string, item: Item): void {
    const place = this.#places.get(key);
    if (place) place.item = item;
    else this.#places.set(key, new Place(item, 0));
  }

  /** Removes the key, unless it now holds another item. */
  delete(key: string, item: Item): void {
    const place = this.#places.get(key);
    if (!place || place.item !== item) return;
    place.item = undefined;
    this.#places.delete(key);
  }

  list(): Item[] {
    return Array.from(this.#places.values(), ({ item }) => item as Item);
  }
}
