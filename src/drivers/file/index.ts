import type { Driver, DriverFactory, DriverSettings } from '../driver.js';
import { permissionsOf } from '../local/permissions.js';
import { maxSizeOf, pathOf } from '../local/rules.js';
import { Threads } from '../thread/thread.js';
import { ThreadedDriver } from '../thread/threaded-driver.js';
import { openEngine } from './engine.js';
import { code } from './worker.inline.js';

const DEFAULT_MAX_SIZE = 1024 ** 3;
const LARGEST_VALUE = 256 * 1024 ** 2;

const threads = new Threads({ code, openEngine });

export const fileDriver: DriverFactory = (settings: DriverSettings): Driver => {
  const [path, maxSize] = [pathOf(settings, 'file'), maxSizeOf(settings, DEFAULT_MAX_SIZE)];
  const maxValueSize = Math.min(Math.floor(maxSize / 4), LARGEST_VALUE);
  const permissions = permissionsOf(settings.options);
  return new ThreadedDriver(threads, { driver: 'file', path, maxSize, permissions }, maxValueSize);
};
