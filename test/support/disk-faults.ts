import threads from 'node:worker_threads';
import { onTestFinished } from 'vitest';

// Makes the disk fail inside the local drivers' threads. It works on those that start after this file is imported.

const [LENGTH, HITS] = [0, 1];
const shared = new SharedArrayBuffer(4096);
const cells = new Int32Array(shared, 0, 2);
threads.setEnvironmentData('disk faults', shared);

const PREAMBLE = `{
  const fs = require('node:fs');
  const shared = require('node:worker_threads').getEnvironmentData('disk faults');
  const cells = new Int32Array(shared, 0, 2);
  const paths = new Map();
  for (const syscall of ['open', 'read', 'write', 'writev', 'mkdir', 'rename']) {
    const original = fs[syscall + 'Sync'];
    fs[syscall + 'Sync'] = (...args) => {
      const length = Atomics.load(cells, ${LENGTH});
      const fault = length > 0 && JSON.parse(Buffer.from(shared, 8, length).toString());
      const path = String(syscall === 'rename' ? args[1] : (paths.get(args[0]) ?? args[0]));
      const isHit = fault && fault.calls.includes(syscall) && path.includes(fault.path);
      if (isHit && Atomics.add(cells, ${HITS}, 1) < fault.times) {
        if (fault.code) throw Object.assign(new Error(fault.code + ': injected'), { code: fault.code, syscall });
        Atomics.wait(cells, ${LENGTH}, length);
      }
      const result = original(...args);
      if (syscall === 'open') paths.set(result, path);
      return result;
    };
  }
}`;

threads.Worker = class extends threads.Worker {
  constructor(code, options) {
    super(options?.name === 'xcache' ? PREAMBLE + code : code, options);
  }
};

/** Fails `calls` on paths that contain `path` with `code`, or hangs them if there is none, until `mend` is called. */
export function breakDisk({ path, calls, code = undefined, times = Number.MAX_SAFE_INTEGER }) {
  const mend = () => {
    Atomics.store(cells, LENGTH, 0);
    Atomics.notify(cells, LENGTH);
  };
  Atomics.store(cells, HITS, 0);
  Atomics.store(cells, LENGTH, Buffer.from(shared, 8).write(JSON.stringify({ path, calls, code, times })));
  onTestFinished(mend);
  return { mend, hits: () => Atomics.load(cells, HITS) };
}
