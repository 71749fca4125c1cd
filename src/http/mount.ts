import type { IncomingMessage } from 'node:http';
import { checkCalled, checkOptions } from '../check-options.js';
import { digest } from '../core/keys.js';
import { messageOf, XCacheError } from '../errors.js';

/** Each is called for every request that a rule would cache, and must answer at once. */
export interface PageOptions<Request extends IncomingMessage = IncomingMessage> {
  /** Tells apart requests for the same URL. It is added to the key, and the page goes out as `private`. */
  key?(req: Request): string | number | undefined;
  /** True leaves the cache out of this request. */
  bypass?(req: Request): boolean | undefined;
  /** True runs the handler whatever is stored, and stores its response. */
  refresh?(req: Request): boolean | undefined;
}

export interface Choices {
  readonly keyPart: string;
  readonly hasOwnKey: boolean;
  readonly isBypassed: boolean;
  readonly isForced: boolean;
}

const NO_CHOICES: Choices = { keyPart: '', hasOwnKey: false, isBypassed: false, isForced: false };

/** One place where the cache was put in front of the app. */
export class Mount {
  readonly hasOptions: boolean;
  readonly #options: PageOptions;

  constructor(caller: string, options: PageOptions) {
    checkCalled(caller, options);
    checkOptions(caller, options, { key: 'function', bypass: 'function', refresh: 'function' });
    this.#options = options;
    this.hasOptions = Object.values(options).some((option) => option !== undefined);
  }

  /** `outer` is what an earlier mount chose for this request. It still holds. */
  choose(req: IncomingMessage, outer: Choices | undefined): Choices {
    if (!this.hasOptions) return NO_CHOICES;
    if (this.#ask('bypass', req)) return { ...NO_CHOICES, isBypassed: true };
    const key = this.#ask('key', req) ?? '';
    if (typeof key !== 'string' && typeof key !== 'number') {
      throw new XCacheError('INVALID_ARGUMENT', 'The key option must return a string, a number or undefined.');
    }
    // The outer mount must not find what the inner one stores: it would skip the inner one's options.
    const inherited = outer ? `${outer.keyPart}\nnested` : '';
    return {
      keyPart: key === '' ? inherited : `${inherited}\nkey ${digest(String(key))}`,
      hasOwnKey: key !== '' || outer?.hasOwnKey === true,
      isBypassed: false,
      isForced: Boolean(this.#ask('refresh', req)) || outer?.isForced === true,
    };
  }

  #ask(name: keyof PageOptions, req: IncomingMessage): unknown {
    let answer: unknown;
    try {
      answer = this.#options[name]?.(req);
    } catch (cause) {
      throw new XCacheError('INVALID_ARGUMENT', `The ${name} option threw: ${messageOf(cause)}`, { cause });
    }
    if (!(answer instanceof Promise)) return answer;
    answer.catch(() => {});
    throw new XCacheError('INVALID_ARGUMENT', `The ${name} option returned a promise. It must answer at once.`);
  }
}
