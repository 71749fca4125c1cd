import { type Link, withoutBackend } from './link.js';

/** In deadlines: how long one read waits for its lookup, and after how long it no longer waits for its result to land. */
export const FOR_LOOKUP = 3;
export const FOR_STORING = 2;

/** What one read has waited for the backend, over all its trips. */
export class Budget {
  spent = 0;

  /** Undefined when the backend fails, or the read has waited this many deadlines in all. The work goes on. */
  async waitOrGoOn<Result>(link: Link, deadlines: number, work: Promise<Result>): Promise<Result | undefined> {
    const began = link.waited;
    try {
      return await link.within(Math.max(deadlines * link.timeout - this.spent, 1), work);
    } catch (error) {
      return withoutBackend(error);
    } finally {
      this.spent += link.waited - began;
    }
  }
}
