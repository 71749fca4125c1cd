import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { messageOf, XCacheError } from './errors.js';

/** Loads an optional peer on first use. `purpose` completes "... needs the package". */
export function requireOptional<Module>(name: string, oldestMajor: number, purpose: string): Module {
  const file = locateOptional(name, oldestMajor, purpose);
  try {
    return createRequire(file)(file) as Module;
  } catch (cause) {
    const problem = `${purpose} could not load the package "${name}": ${messageOf(cause)}`;
    throw new XCacheError('PACKAGE_MISSING', `${problem}. Run: npm install ${name}`, { cause });
  }
}

/**
 * The file of an optional peer. The version is checked here, and not by the peer range, so that npm does not refuse an
 * app that has an older one for its own use.
 */
export function locateOptional(name: string, oldestMajor: number, purpose: string): string {
  // A linked or globally installed xcache does not see the app's packages from its own folder.
  for (const base of [import.meta.url, join(process.cwd(), 'package.json')]) {
    const require = createRequire(base);
    try {
      require.resolve(name);
    } catch {
      continue;
    }
    const major = majorVersionOf(name, require);
    if (major < oldestMajor) {
      const problem = `${purpose} needs version ${oldestMajor} or later of the package "${name}", and found ${major}`;
      throw new XCacheError('PACKAGE_MISSING', `${problem}. Run: npm install ${name}@latest`);
    }
    return require.resolve(name);
  }
  throw new XCacheError('PACKAGE_MISSING', `${purpose} needs the package "${name}". Run: npm install ${name}`);
}

/** Read from the folder, because a package's `exports` may hide its package.json. NaN when it cannot be told. */
function majorVersionOf(name: string, require: NodeJS.Require): number {
  const manifest = require.resolve
    .paths(name)
    ?.map((folder) => join(folder, name, 'package.json'))
    .find(existsSync);
  return manifest ? Number.parseInt((require(manifest) as { version: string }).version, 10) : Number.NaN;
}
