import { realpath } from 'node:fs/promises';
import type { RootDatabaseOptionsWithPath } from 'lmdb';
import { XCacheError } from '../../errors.js';
import { FILE_MODE, makeFolder } from '../local/disk.js';
import { findHome, identityOf, prepareHome } from './files.js';
import { PAGE_SIZE, type Root, Table } from './table.js';

export interface Lmdb {
  open(options: RootDatabaseOptionsWithPath & { permissionsMode: number }): Root;
}

/** Well inside the time in which a purge must reach every process, even if that one works on new files. */
const CHECK_INTERVAL = 200;
const MOST_PROCESSES = 1024;

const databases = new Map<string, Database>();

/**
 * The open files of one path. Drivers in a process share them: opening takes the write lock on the main thread, and
 * would wait for ever for another driver's transaction, which needs that thread to finish.
 */
export class Database {
  readonly #path: string;
  readonly #open: () => Promise<Opened>;
  #opened: Opened | undefined;
  #checked = 0;
  #busy: Promise<unknown> | undefined;
  #users = 0;

  private constructor(path: string, open: () => Promise<Opened>) {
    this.#path = path;
    this.#open = open;
  }

  static async join(lmdb: Lmdb, path: string, maxSize: number): Promise<Database> {
    await makeFolder(path);
    const real = await realpath(path);
    const database = databases.get(real) ?? new Database(real, () => openFiles(lmdb, real, maxSize));
    databases.set(real, database);
    database.#users++;
    return database;
  }

  async leave(): Promise<void> {
    this.#users--;
    while (this.#busy) await this.#busy.catch(() => {});
    if (this.#users > 0) return;
    await this.#alone(() => this.#close());
    if (this.#users === 0) databases.delete(this.#path);
  }

  /** Gives `use` the newest committed state. The table is not to be kept. */
  async use<Result>(use: (table: Table) => Result): Promise<Awaited<Result>> {
    if (!this.#busy && (!this.#opened || performance.now() - this.#checked > CHECK_INTERVAL)) {
      this.#alone(() => this.#reopenIfReplaced());
    }
    while (this.#busy) await this.#busy;
    if (!this.#opened) throw new XCacheError('CLOSED', 'The shared driver is closed');
    const { table } = this.#opened;
    let result: Result;
    try {
      table.root.resetReadTxn();
      result = use(table);
    } finally {
      // While a snapshot is held, no process can use freed pages again, and the file grows.
      table.root.resetReadTxn();
    }
    return await result;
  }

  #alone(task: () => Promise<void>): Promise<unknown> {
    this.#busy = task().finally(() => {
      this.#busy = undefined;
    });
    return this.#busy;
  }

  /** A process that stayed on deleted files would never see the purges of one that made new ones. */
  async #reopenIfReplaced(): Promise<void> {
    if (this.#opened && (await identityOf(this.#opened.folder)) !== this.#opened.identity) await this.#close();
    if (this.#users > 0) this.#opened ??= await this.#open();
    // The snapshot of a reader that was killed would keep its pages from being used again.
    this.#opened?.table.root.readerCheck();
    this.#checked = performance.now();
  }

  async #close(): Promise<void> {
    const opened = this.#opened;
    this.#opened = undefined;
    await opened?.table.root.close();
  }
}

interface Opened {
  readonly table: Table;
  readonly folder: string;
  readonly identity: string;
}

async function openFiles(lmdb: Lmdb, path: string, maxSize: number): Promise<Opened> {
  const home = await findHome(path);
  await prepareHome(home);
  const root = lmdb.open({
    path: home.folder,
    noSubdir: false,
    noSync: home.forThisBoot,
    overlappingSync: false,
    eventTurnBatching: false,
    encoding: 'binary',
    keyEncoding: 'binary',
    pageSize: PAGE_SIZE,
    // Only address space. Asking for enough at once spares LMDB from mapping the file again as it grows.
    mapSize: Math.ceil(maxSize / 2 ** 20) * 2 ** 21,
    maxReaders: MOST_PROCESSES,
    permissionsMode: FILE_MODE,
  });
  return { table: new Table(root), folder: home.folder, identity: (await identityOf(home.folder)) ?? 'deleted' };
}
