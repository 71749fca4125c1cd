import { createRequire } from 'node:module';
import { join } from 'node:path';
import { messageOf, XCacheError } from './errors.js';

/** Loads an optional peer on first use. `purpose` completes "... needs the package". */
export function requireOptional<Module>(name: string, purpose: string): Module {
  // A linked or globally installed xcache does not see the app's packages from its own folder.
  for (const base of [import.meta.url, join(process.cwd(), 'package.json')]) {
    const require = createRequire(base);
    try {
      require.resolve(name);
    } catch {
      continue;
    }
    try {
      return require(name) as Module;
    } catch (cause) {
      const problem = `${purpose} could not load the package "${name}": ${messageOf(cause)}`;
      throw new XCacheError('PACKAGE_MISSING', `${problem}. Run: npm install ${name}`, { cause });
    }
  }
  throw new XCacheError('PACKAGE_MISSING', `${purpose} needs the package "${name}". Run: npm install ${name}`);
}
