import type { Ttl } from '../config/settings.js';

export type AnyFunction = (...args: never[]) => unknown;
export type Callable = (this: unknown, ...args: unknown[]) => unknown;

export interface MethodOptions<Args extends unknown[] = never[], Result = unknown> {
  /** Beats the group's `default`, and loses to its exact and pattern rules. */
  readonly ttl?: Ttl | undefined;
  /** Added to those of the rule. */
  readonly tags?: readonly string[] | ((...args: Args) => readonly string[]) | undefined;
  /** More tags, for what only the result can tell. */
  readonly resultTags?: ((result: Result, ...args: Args) => readonly string[]) | undefined;
  /** This result's TTL, within that of an exact or pattern rule. 0 keeps it out; undefined leaves the usual TTL. */
  readonly resultTtl?: ((result: Result, ...args: Args) => Ttl | undefined) | undefined;
  /** True makes this call a plain one: it neither reads nor stores, and needs no key. */
  readonly bypass?: ((...args: Args) => boolean) | undefined;
  /** The order of object keys, Maps and Sets counts everywhere, and not only under `sort`, `orderBy` and the like. */
  readonly ordered?: boolean | undefined;
  /** What stands for the arguments in the key. */
  readonly key?: ((...args: Args) => unknown) | undefined;
  /** Default: `cache_methods`. */
  readonly group?: string | undefined;
  /** False shares one deeply frozen result instead of copying it. */
  readonly copy?: boolean | undefined;
  /** Objects that the key cannot tell apart are meant to share entries. */
  readonly shared?: boolean | undefined;
}

export interface CachedFunction<Args extends unknown[], Result> {
  (...args: Args): Promise<Result>;
  /** Drops the result for these arguments, in every process. */
  invalidate(...args: Args): Promise<void>;
  /** Runs the function whatever is stored, and stores its result. */
  refresh(...args: Args): Promise<Result>;
  key(...args: Args): string;
}

export type Cached<Method> = Method extends (...args: infer Args) => infer Result
  ? CachedFunction<Args, Awaited<Result>>
  : Method;

export type MethodName<Target> = {
  [Name in keyof Target]-?: [NonNullable<Target[Name]>] extends [AnyFunction] ? Name : never;
}[keyof Target] &
  string;

/** Serves as a standard decorator, and under `experimentalDecorators`. */
export type CachingDecorator<Args extends unknown[], Result> = {
  <Method extends (...args: [...Args, ...never[]]) => PromiseLike<Result>>(
    method: Method,
    context: { readonly kind: 'method' },
  ): Method;
  <Method extends (...args: [...Args, ...never[]]) => PromiseLike<Result>>(
    target: object,
    name: string | symbol,
    descriptor: TypedPropertyDescriptor<Method>,
  ): TypedPropertyDescriptor<Method>;
};
