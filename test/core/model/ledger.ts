/**
 * What the promises allow, worked out from the calls alone. Every value names the moment from which a purge must reach
 * it: when its computation began, or when its set() resolved.
 */
export class Ledger {
  values = [];
  removals = [];
  faults = [];
  dawdles = [];
  /** Milliseconds that another process may lag behind. */
  bound;
  hadOutage = false;
  #order = 0;

  constructor(bound) {
    this.bound = bound;
  }

  moment() {
    return { order: ++this.#order, time: performance.now() };
  }

  newValue(subject, tags, since) {
    const value = { number: this.values.length, ...subject, tags, since };
    this.values.push(value);
    return value;
  }

  async remove(process, what, reaches, call, holdsAtOnce = false) {
    const removal = { process, what, reaches, holdsAtOnce, called: this.moment() };
    this.removals.push(removal);
    await call();
    if (!process.isDead) removal.resolved = this.moment();
  }

  checkRead(process, began, subject, number) {
    const value = this.values[number];
    const fail = (problem) =>
      this.faults.push(`Process ${process.number} read ${JSON.stringify(value)} at ${began.time}: ${problem}`);
    if (value?.key !== subject.key) return fail(`it asked for ${subject.key}`);
    if (began.time > value.ended?.time + value.life + this.bound) fail('it has expired');
    if ('release' in value && value.release !== process.release) fail('it is of another release');
    for (const removal of this.removals) {
      const { called, resolved, what } = removal;
      const isOwn = removal.process === process;
      const holdsFrom = isOwn && removal.holdsAtOnce ? called : resolved;
      if (!holdsFrom || holdsFrom.order > began.order) continue;
      const isOld = (part) => part.since?.order < called.order && removal.reaches(part, value);
      if (!isOld(value) && !(what.tags && value.inner && isOld(value.inner))) continue;
      const isLate = !isOwn && began.time > this.#deadlineAfter(Math.max(resolved.time, removal.lostUntil ?? 0));
      const endedAfter = !isOwn && !this.hadOutage && value.isComputed && value.ended.order > resolved.order;
      if (isOwn || isLate || endedAfter) {
        fail(`process ${removal.process.number} ran ${JSON.stringify(what)} from ${called.time} to ${resolved?.time}`);
      }
    }
  }

  /** Between the backend and the fallback a purge is passed on in steps, and a slow step adds its time. */
  #deadlineAfter(time) {
    let deadline = time + this.bound;
    if (!this.hadOutage) return deadline;
    for (const { from, length } of this.dawdles) if (from + length > time && from < deadline) deadline += length;
    return deadline;
  }
}
