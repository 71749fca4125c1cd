import type { Collection, Db, MongoClient, MongoClientOptions } from 'mongodb';
import type { Connection, Session } from '../network/link.js';
import type { MongoTarget } from './target.js';

export interface Entry {
  readonly _id: string;
  /** Repeats `_id`. PHP XCache leaves a unique index on ID and KEY, which admits one document that lacks both. */
  readonly ID: string;
  readonly value: Buffer;
  /** Stands in for the value in a swap, whose filter and replacement must fit in 16 MB together. */
  readonly digest: string;
  readonly expiresAt: Date;
}

/** These win over the URL's. */
export const CLIENT_OPTIONS: MongoClientOptions = {
  retryReads: false,
  retryWrites: false,
  // A secondary may not have seen a purge yet.
  readPreference: 'primary',
  // Under the link's own limit, so that the error names the cause.
  serverSelectionTimeoutMS: 1500,
  // close() does not reach a socket in the middle of its handshake. This does.
  connectTimeoutMS: 1500,
  serverMonitoringMode: 'poll',
  promoteBuffers: true,
};

export class MongoConnection implements Connection {
  readonly db: Db;
  readonly entries: Collection<Entry>;
  #clockOffset = 0;

  private constructor(client: MongoClient, target: MongoTarget) {
    this.db = client.db(target.database);
    this.entries = this.db.collection<Entry>(target.collection);
  }

  static async open(client: MongoClient, target: MongoTarget, session: Session): Promise<MongoConnection> {
    // This also stops every operation that still waits for a socket.
    const close = (): Promise<void> => client.close().catch(() => undefined);
    client.on('serverHeartbeatFailed', ({ failure }) => {
      // With one server there is nothing to wait for.
      if (!client.options.srvHost && !client.options.replicaSet && client.options.hosts.length === 1)
        session.end(failure);
    });
    session.onEnd(close);
    // A close() during the DNS lookup finds nothing to close yet.
    await client.connect().finally(() => session.onEnd(close));
    session.throwIfEnded();
    const connection = new MongoConnection(client, target);
    await connection.heartbeat();
    await connection.entries.createIndex({ expiresAt: 1 }, { expireAfterSeconds: 0 });
    return connection;
  }

  /** The server's time. */
  now(): number {
    return Date.now() + this.#clockOffset;
  }

  async heartbeat(): Promise<void> {
    const before = Date.now();
    const hello = await this.db.command({ hello: 1 });
    if (!hello.isWritablePrimary || hello.readOnly) throw new Error('the server is not a writable primary');
    // The server read its clock at some point of the round trip. An offset that allows for that is kept.
    const serverTime = (hello.localTime as Date).getTime();
    this.#clockOffset = Math.min(Math.max(this.#clockOffset, serverTime - Date.now()), serverTime - before);
  }
}
