import type { CachedMethod } from './cached-method.js';
import type { CachedFunction } from './method-types.js';

export type Handle = CachedFunction<unknown[], unknown>;

const handles = new WeakSet<object>();

export function isHandle(value: unknown): value is Handle {
  return typeof value === 'function' && handles.has(value);
}

interface Binding {
  /** What the handle stands in for. */
  readonly original: { readonly name: string; readonly length: number };
  /** The method for a receiver. */
  methodFor(receiver: unknown): CachedMethod;
  /** The receiver, given the `this` of the call, which may be undefined. */
  receiverFor(self: unknown): unknown;
}

/** The function that the app holds. */
export function handleOf({ original, methodFor, receiverFor }: Binding): Handle {
  function handle(this: unknown, ...args: unknown[]): Promise<unknown> {
    const receiver = receiverFor(this);
    return methodFor(receiver).call(receiver, args);
  }
  // `find.invalidate.call(catalog, 7)` names a receiver; `find.invalidate(7)` names none.
  const receiverOfVerb = (self: unknown): unknown => receiverFor(self === handle ? undefined : self);
  const verbs = {
    async invalidate(this: unknown, ...args: unknown[]): Promise<void> {
      const receiver = receiverOfVerb(this);
      return methodFor(receiver).invalidate(receiver, args);
    },
    async refresh(this: unknown, ...args: unknown[]): Promise<unknown> {
      const receiver = receiverOfVerb(this);
      return methodFor(receiver).refresh(receiver, args);
    },
    key(this: unknown, ...args: unknown[]): string {
      const receiver = receiverOfVerb(this);
      return methodFor(receiver).key(receiver, args);
    },
  };
  handles.add(handle);
  return Object.assign(namedLike(original, handle), verbs);
}

export function namedLike<Fn>({ name, length }: Binding['original'], fn: Fn): Fn {
  return Object.defineProperties(fn, { name: { value: name }, length: { value: length } });
}

export function boundHandle(method: CachedMethod, original: Binding['original'], receiver: object): Handle {
  return handleOf({ original, methodFor: () => method, receiverFor: () => receiver });
}
