import { randomBytes } from 'node:crypto';
import type { Socket } from 'node:net';
import type { Cluster, Command, Redis } from 'ioredis';
import { messageOf } from '../../util/errors.js';
import { UnderWay } from '../../util/under-way.js';
import type { OpenConnection, Session } from '../network/connector.js';
import type { Channel } from '../network/progress.js';
import { batchWrites } from '../network/socket.js';

export type Client = Redis | Cluster;
export type Argument = string | number | Buffer;

const PROBE_KEY = 'xcache:probe';
/** Lies in another slot than the first. */
const OTHER_PROBE_KEY = `${PROBE_KEY}2`;

/** How Redis, Dragonfly and Upstash refuse a write for lack of room. Upstash also limits the size of one request. */
export const NO_ROOM: readonly string[] = ['OOM ', 'Out of memory', 'capacity quota exceeded', 'size exceeded'];

/** What a driver has learnt of a proxy in front of its server. It outlasts each connection. */
export interface ProxyTraits {
  /** It looks like one server, but a script's keys must share a slot, as on Redis Enterprise. */
  hidesShards: boolean;
}

/** We can do without these commands, at some cost. Each is probed in a form that changes nothing. */
const OPTIONAL_COMMANDS: readonly (readonly [string, ...Argument[]])[] = [
  ['evalsha', '0'.repeat(40), 1, PROBE_KEY],
  ['rename', PROBE_KEY, PROBE_KEY],
  ['pexpire', PROBE_KEY, 1],
  ['hget', PROBE_KEY, ''],
  ['hgetall', PROBE_KEY],
  ['hdel', PROBE_KEY, ''],
  ['hset', PROBE_KEY, 'a field', 'its value', 'a field without one'],
];

export function isFullError(error: unknown): boolean {
  const message = messageOf(error);
  return NO_ROOM.some((words) => message.includes(words));
}

/** Hosted servers, proxies and ACLs withhold commands, which is no outage. */
export function isWithheldError(error: unknown): boolean {
  return /^(NOPERM(?!.*\bkeys?\b)|ERR unknown|ERR.*(not allowed|unsupported|not supported|disabled))/i.test(
    messageOf(error),
  );
}

function isCrossSlotError(error: unknown): boolean {
  return messageOf(error).includes('CROSSSLOT');
}

export function isCluster(client: Client): client is Cluster {
  return client.isCluster;
}

/**
 * Finds the Command class of a client, which may come from another copy of ioredis than ours. We let it build a
 * command, and never send that.
 */
function commandClassOf(client: Client): typeof Command {
  const standIn = { options: {}, sendCommand: (command: Command): unknown => command.constructor };
  return Reflect.apply(client.callBuffer, standIn, ['ping']) as unknown as typeof Command;
}

/** A ready ioredis client, ours or the app's, for the length of one session. */
export class RedisConnection implements OpenConnection {
  readonly client: Client;
  readonly keyPrefix: string;
  /** One of the optional commands is withheld. */
  isRestricted = false;
  hasLogScript = false;
  readonly #session: Session;
  readonly #proxy: ProxyTraits;
  readonly #id = randomBytes(9).toString('base64url');
  #uploads = 0;
  /** One of the sockets that we last corked. All are corked together, so this one shows whether they still are. */
  #corked: Socket | undefined;
  readonly #Command: typeof Command;
  readonly #unanswered = new UnderWay<Command>();

  constructor(client: Client, session: Session, proxy: ProxyTraits) {
    this.#proxy = proxy;
    this.client = client;
    this.keyPrefix = client.options.keyPrefix ?? '';
    this.#session = session;
    this.#Command = commandClassOf(client);
    session.onEnd(() => this.#unanswered.list().forEach(defuse));
  }

  /** The keys of one write must share a slot, and commands on different keys can take effect in any order. */
  get isSharded(): boolean {
    return this.client.isCluster || this.#proxy.hidesShards;
  }

  masters(): Redis[] {
    const masters = isCluster(this.client) ? this.client.nodes('master') : [this.client];
    if (masters.length === 0) throw new Error('the Cluster has no master');
    return masters;
  }

  channels(): Channel[] {
    const nodes = isCluster(this.client) ? this.client.nodes('master') : [this.client];
    return nodes
      .filter((node) => node.stream)
      .map((node) => ({ socket: node.stream, isWaiting: node.commandQueue.length > 0 }));
  }

  /** Makes a key that no other upload has, in any process. */
  uploadSuffix(): string {
    return `~${this.#id}${(this.#uploads++).toString(36)}`;
  }

  /** Strings in the reply come as Buffers. */
  async send<Reply>(name: string, args: Argument[], to: Client = this.client): Promise<Reply> {
    const { client } = this;
    this.#session.throwIfEnded();
    if (client.status !== 'ready') throw new Error(`the client is not ready but "${client.status}"`);
    this.#batchWrites();
    const command = new this.#Command(name, args, { keyPrefix: this.keyPrefix });
    const place = this.#unanswered.add(command);
    try {
      to.sendCommand(command);
      return emptied(command, await command.promise) as Reply;
    } catch (error) {
      defuse(command);
      // Any script can show this, not only the probe's: an ACL may hide the probe's keys, and shards can be added.
      if (name.startsWith('eval') && isCrossSlotError(error)) this.#proxy.hidesShards = true;
      throw error;
    } finally {
      this.#unanswered.delete(place);
    }
  }

  heartbeat(): Promise<unknown> {
    return Promise.all(this.masters().map((master) => this.send('ping', [], master)));
  }

  /**
   * Rejects unless every master runs scripts and takes writes. A master that is only full passes. It stores nothing.
   */
  async probe(): Promise<void> {
    // An ACL may keep us from the probe's key, and in a Cluster only one master owns it.
    const harmless = isCluster(this.client) ? /^(NOPERM.*key|MOVED|ASK)/ : /^NOPERM.*key/;
    const tolerate = (error: unknown): void => {
      if ((messageOf(error).startsWith('MOVED') || isCrossSlotError(error)) && !isCluster(this.client)) {
        throw new Error('the server is part of a Cluster. Set the option "cluster" to true');
      }
      if (!harmless.test(messageOf(error)) && !isFullError(error)) throw error;
    };
    const checks = this.masters().flatMap((master) => [
      // ElastiCache Serverless refuses a script without a key.
      this.send('eval', ['return 1', 1, PROBE_KEY], master).catch(tolerate),
      this.send('set', [PROBE_KEY, '', 'PX', 1, 'XX'], master).catch(tolerate),
    ]);
    if (!isCluster(this.client)) {
      checks.push(this.send('mget', [PROBE_KEY, OTHER_PROBE_KEY]).catch(tolerate));
      // Its failure is no error: `send` notes what it says about shards.
      checks.push(this.send('eval', ['return 1', 2, PROBE_KEY, OTHER_PROBE_KEY]).catch(() => {}));
    }
    const [first] = this.masters();
    const noteWithheld = (error: unknown): void => {
      this.isRestricted ||= isWithheldError(error);
    };
    for (const [name, ...args] of OPTIONAL_COMMANDS) checks.push(this.send(name, args, first).catch(noteWithheld));
    await Promise.all(checks);
  }

  #batchWrites(): void {
    if (this.#corked?.writableCorked) return;
    for (const { socket } of this.channels()) {
      batchWrites(socket);
      this.#corked = socket;
    }
  }
}

/**
 * Takes the values out of an answered command, and returns its reply. ioredis keeps each command alive until V8's next
 * full collection, in the way that util/patch.ts describes. Under load, their values would take about 40 MB.
 */
function emptied(command: Command, reply: unknown): unknown {
  command.args = [];
  return Array.isArray(reply) ? reply.splice(0) : reply;
}

/**
 * Turns a command into a PING. The app's client resends unanswered commands when it reconnects, and a late write could
 * undo a purge.
 */
function defuse(command: Command): void {
  command.name = 'ping';
  command.args = [];
}
