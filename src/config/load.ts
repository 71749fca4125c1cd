import { compile } from './compile.js';
import { combineLayers } from './layers/combine.js';
import { type LayerFile, type Location, locate, readLayerFiles } from './layers/find.js';
import { type ConfigOptions, checkOptions } from './options.js';
import { type ConfigProblem, Report } from './problems.js';
import { type AutoRelease, findRelease } from './release/auto.js';
import { AUTO } from './schema/config.js';
import { knownNames } from './schema/names.js';
import { type ConfigValue, printableValues } from './secrets.js';
import type { Settings } from './settings.js';
import { type ConfigNode, sourceAt } from './tree.js';

export type { ConfigOptions } from './options.js';
export { ConfigError, type ConfigProblem, formatProblem, formatSource } from './problems.js';
export type { ConfigValue } from './secrets.js';

export interface LoadedConfig {
  readonly settings: Settings;
  readonly warnings: readonly ConfigProblem[];
  /** The layers that were read, earliest first. */
  readonly files: readonly string[];
  /** Every value that a layer gave, merged, with secrets hidden. */
  readonly values: readonly ConfigValue[];
  /** Undefined unless `cache_release` is "auto". */
  readonly autoRelease: AutoRelease | undefined;
}

/** For a tool, which does not run the app's code. Throws CONFIG_INVALID, as a ConfigError with every problem, or CONFIG_NOT_FOUND. */
export function loadConfig(options: ConfigOptions = {}): LoadedConfig {
  const location = locateConfig(options);
  return loadFiles(options, location, readLayerFiles(location), (hosts) => findRelease(location, hosts, undefined))
    .loaded;
}

export function locateConfig(options: ConfigOptions): Location {
  checkOptions(options);
  return locate(options.config, options.defaults !== undefined);
}

/** A loaded config and the merged tree that it was made from. */
export interface Load {
  readonly loaded: LoadedConfig;
  readonly root: ConfigNode;
}

export function loadFiles(
  options: ConfigOptions,
  location: Location,
  files: readonly LayerFile[],
  resolveAuto: (hosts: Settings['hosts']) => AutoRelease,
): Load {
  const report = new Report();
  const root = combineLayers(options, location, files, report);
  const settings = compile(root, location.folder, knownNames(options.drivers, options.serializers), report);
  const autoRelease = settings.release === AUTO ? resolveAuto(settings.hosts) : undefined;
  if (autoRelease?.warning) report.warn(sourceAt(root, ['cache_release']), ['cache_release'], autoRelease.warning);
  const loaded = {
    settings: autoRelease ? { ...settings, release: autoRelease.name } : settings,
    autoRelease,
    warnings: report.warnings,
    files: files.map(({ path }) => path),
    values: printableValues(root),
  };
  return { loaded, root };
}
