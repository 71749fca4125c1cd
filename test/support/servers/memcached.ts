import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { type ServerProcess, startServer } from './server-process.js';

/** `args` go to memcached, such as ['-I', '2m']. */
export function startMemcached(args: readonly string[] = [], env?: Record<string, string>): Promise<ServerProcess> {
  const user = process.getuid?.() === 0 ? ['-u', 'root'] : [];
  return startServer((port, dir) => {
    // memcached prints nothing when it listens, unless it prints every command too. It does write this file.
    const portFile = join(dir, 'ports');
    return {
      program: 'memcached',
      args: ['-l', '127.0.0.1', '-p', `${port}`, '-U', '0', '-t', '2', ...user, ...args],
      env: { MEMCACHED_PORT_FILENAME: portFile, ...env },
      ready: () => {
        if (!existsSync(portFile)) return false;
        rmSync(portFile);
        return true;
      },
    };
  });
}
