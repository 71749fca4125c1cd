import type { BatchAnswer, LogRequest, Step } from '../batch.js';
import type { DriverSpace } from '../driver.js';
import type { Permissions } from '../local/permissions.js';

/** Where a long job goes on. It is done in parts, so that batches get their turn. */
export type Cursor = number | string | undefined;

export interface Part<Found> {
  readonly found: Found;
  /** Undefined after the last part. */
  readonly next: Cursor;
}

/** The side of a local driver that runs in a thread, where it may block. Each `connect` makes a new one. */
export interface Engine {
  batch(steps: readonly Step[], log: LogRequest | undefined): BatchAnswer;
  keys(prefix: string, cursor: Cursor): Part<string[]>;
  /** Finds how many it removed. */
  prune(cursor: Cursor): Part<number>;
  /** Follows a whole prune. */
  compact(cursor: Cursor): Part<undefined>;
  space(): DriverSpace;
  close(): void;
}

export interface EngineSettings {
  readonly driver: string;
  readonly path: string;
  readonly maxSize: number;
  readonly permissions: Permissions;
  /** The file of the package that the engine needs, which the thread could not find by itself. */
  readonly library?: string;
}

/** What the thread does for an engine. */
export interface Host {
  /** The app's clock, in Unix milliseconds. */
  now(): number;
  /** Shows that the disk is not hung. Throws once the driver has connected anew, so call it before each change. */
  advance(): void;
  sleep(milliseconds: number): void;
  /** Runs maintenance between calls, unless the engine is closed by then. A failure is ignored. */
  later(milliseconds: number, task: () => void): void;
}

export type OpenEngine = (settings: EngineSettings, host: Host) => Engine;
