const numbers = new WeakMap<object, number>();
let count = 0;

/** A number for an object, in this process. Whoever keeps the number does not keep the object alive. */
export function numberOf(object: object): number {
  let number = numbers.get(object);
  if (number === undefined) {
    number = ++count;
    numbers.set(object, number);
  }
  return number;
}
