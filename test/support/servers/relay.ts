import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import type { HostEntry } from './server-process.js';

export interface Relay {
  readonly port: number;
  /** The server's entry, pointed at the relay. */
  readonly entry: HostEntry;
  /** Open client connections. */
  readonly connections: number;
  /** Every byte that clients sent, if the relay was started with `record`. */
  readonly sent: Buffer;
  /**
   * Passes on half of the next piece of a reply that has at least `minBytes`, and resolves then. That connection is
   * then closed (the default), left silent, or carries on without the lost half.
   */
  cutNextReply(options?: { after?: 'close' | 'silence' | 'continue'; minBytes?: number }): Promise<void>;
  /** Swallows traffic on all connections, old and new, until `resume()`. With 'replies', requests still arrive. */
  silence(what?: 'all' | 'replies'): void;
  /** From now on, data takes this long each way. */
  delay(milliseconds: number): void;
  /** New connections work again. Those that lost bytes stay silent. */
  resume(): void;
  /** Closes every connection cleanly, and keeps listening. */
  closeConnections(): void;
  stop(): Promise<void>;
}

/** A faulty loopback relay in front of one server. */
export async function startRelay(target: { port: number; entry: HostEntry }, { record = false } = {}): Promise<Relay> {
  const clients = new Set<Socket>();
  const sent: Buffer[] = [];
  let silence: 'all' | 'replies' | undefined;
  let delay = 0;
  const pass = (to: Socket, chunk: Buffer): void =>
    void (delay ? setTimeout(() => to.write(chunk), delay) : to.write(chunk));
  let cut: { after: string; minBytes: number; done(): void } | undefined;

  const server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ port: target.port, host: '127.0.0.1', noDelay: true });
    let lostRequests = false;
    let lostReplies = false;
    clients.add(client);
    client.on('data', (chunk: Buffer) => {
      if (record) sent.push(chunk);
      lostRequests ||= silence === 'all';
      if (!lostRequests) pass(upstream, chunk);
    });
    upstream.on('data', (chunk: Buffer) => {
      lostReplies ||= silence !== undefined;
      if (lostReplies) return;
      if (!cut || chunk.length < cut.minBytes) return pass(client, chunk);
      const { after, done } = cut;
      cut = undefined;
      client.write(chunk.subarray(0, chunk.length >> 1), () => done());
      lostReplies = after !== 'continue';
      if (after === 'close') client.end();
    });
    for (const socket of [client, upstream]) socket.on('error', () => socket.destroy());
    upstream.on('close', () => client.end());
    client.on('close', () => {
      clients.delete(client);
      upstream.destroy();
    });
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;

  return {
    port,
    entry: { ...target.entry, host: target.entry.host.replace(`:${target.port}`, `:${port}`) },
    get connections() {
      return clients.size;
    },
    get sent() {
      return Buffer.concat(sent);
    },
    cutNextReply: ({ after = 'close', minBytes = 2 } = {}) =>
      new Promise((done) => {
        cut = { after, minBytes, done };
      }),
    silence(what = 'all') {
      silence = what;
    },
    delay(milliseconds) {
      delay = milliseconds;
    },
    resume() {
      silence = undefined;
    },
    closeConnections() {
      for (const client of clients) client.end();
    },
    async stop() {
      for (const client of clients) client.destroy();
      await new Promise((resolve) => server.close(resolve));
    },
  };
}
