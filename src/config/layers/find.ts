import { readdirSync, readFileSync, statSync } from 'node:fs';
import { dirname, join, parse, resolve } from 'node:path';
import { messageOf } from '../../errors.js';

/** Fixed at the start, so that a later chdir or change of NODE_ENV does not move the config. */
export interface Location {
  readonly folder: string;
  /** The main file. Undefined when the config was given as an object. */
  readonly main: string | undefined;
  readonly environment: string | undefined;
  /** What must exist: nothing, any one layer, or the main file itself. */
  readonly needs: 'nothing' | 'a layer' | 'main';
}

export interface LayerFile {
  readonly path: string;
  /** The file lives in config/ and may hold other programs' keys. */
  readonly shared: boolean;
  /** The bytes, or why they could not be read. */
  readonly content: Buffer | string;
}

const MAX_FILE_SIZE = 4 * 1024 * 1024;

export function locate(config: string | object | undefined, hasDefaults: boolean): Location {
  const environment = process.env.NODE_ENV?.trim() || undefined;
  if (typeof config === 'object') return { folder: process.cwd(), main: undefined, environment, needs: 'nothing' };
  const named = config || process.env.XCACHE_CONFPATH;
  const path = resolve(named || '.');
  if (isFile(path)) return { folder: dirname(path), main: path, environment, needs: 'main' };
  const needs = named || !hasDefaults ? 'a layer' : 'nothing';
  return { folder: path, main: join(path, 'xcacheconf.json'), environment, needs };
}

function isFile(path: string): boolean {
  try {
    return !statSync(path).isDirectory();
  } catch {
    return /\.jsonc?$/i.test(path);
  }
}

/** Where layers may be, earliest first. A `*` stands for any name. */
export function layerPlaces({ folder, main, environment }: Location): { path: string; shared: boolean }[] {
  if (main === undefined) return [];
  const { name, ext } = parse(main);
  const beside = (infix: string): string => join(folder, `${name}.${infix}${ext}`);
  return [
    { path: main, shared: false },
    { path: join(folder, 'config', '*.global.json'), shared: true },
    ...(environment && environment !== 'local' ? [{ path: beside(environment), shared: false }] : []),
    { path: beside('local'), shared: false },
    { path: join(folder, 'config', '*.local.json'), shared: true },
  ];
}

/** The layers that exist now, earliest first. Never throws. */
export function readLayerFiles(location: Location): LayerFile[] {
  return layerPlaces(location).flatMap(({ path, shared }) => (shared ? readMatching(path) : readFile(path, false)));
}

function readMatching(place: string): LayerFile[] {
  const { dir, base } = parse(place);
  try {
    if (!statSync(dir, { throwIfNoEntry: false })) return [];
    // Editors keep locks and backups under names that start with a dot.
    const names = readdirSync(dir).filter((name) => name.endsWith(base.slice(1)) && !name.startsWith('.'));
    return names.sort().flatMap((name) => readFile(join(dir, name), true));
  } catch (error) {
    return failure(place, true, error);
  }
}

function readFile(path: string, shared: boolean): LayerFile[] {
  try {
    const stats = statSync(path, { throwIfNoEntry: false });
    if (!stats) return [];
    if (!stats.isFile()) return [{ path, shared, content: 'this is not a regular file' }];
    return [{ path, shared, content: stats.size > MAX_FILE_SIZE ? 'the file is over 4 MB' : readFileSync(path) }];
  } catch (error) {
    return failure(path, shared, error);
  }
}

function failure(path: string, shared: boolean, error: unknown): LayerFile[] {
  const { code } = error as NodeJS.ErrnoException;
  return code === 'ENOENT' || code === 'ENOTDIR'
    ? []
    : [{ path, shared, content: `cannot read it: ${messageOf(error)}` }];
}
