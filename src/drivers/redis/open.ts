import type { Cluster, Redis, RedisOptions } from 'ioredis';
import { messageOf } from '../../errors.js';
import type { Session } from '../network/link.js';
import { type Address, formatAddress, tlsFor } from '../network/settings.js';
import { dropSocket } from '../network/socket.js';
import { RedisConnection } from './connection.js';
import type { Credentials, RedisTarget } from './target.js';

export interface Ioredis {
  readonly Redis: typeof Redis;
  readonly Cluster: typeof Cluster;
}

/** How long one silent node may hold up the discovery of a Cluster. */
const SLOTS_TIMEOUT_MS = 600;

/** A client that connects once. The ready check is left to the probe, since ioredis's own logs to the console. */
const ONE_SHOT = {
  lazyConnect: true,
  retryStrategy: null,
  maxRetriesPerRequest: 0,
  autoResendUnfulfilledCommands: false,
  enableReadyCheck: false,
  disableClientInfo: true,
  disconnectTimeout: 0,
  protocol: 2,
  family: 0,
} as const satisfies RedisOptions;

export async function openRedis(ioredis: Ioredis, target: RedisTarget, session: Session): Promise<RedisConnection> {
  const client = await (target.cluster ? openCluster : openServer)(ioredis, target, session);
  const connection = new RedisConnection(client, session, 'cache');
  // Told to select a database that does not exist, ioredis carries on in database 0.
  if (target.database !== 0) await connection.send('select', [target.database]);
  await connection.probe();
  return connection;
}

/** Naming the default user keeps ioredis from warning on the console when the server needs no password. */
function login({ username, password }: Credentials): Credentials {
  return username || password ? { username: username ?? 'default', password: password ?? '' } : {};
}

function manage(client: Redis, session: Session): void {
  client.on('connect', () => client.stream.unref());
  session.onEnd(() => {
    // Disconnecting a client that has ended starts a timer that nothing clears.
    if (client.status === 'end') return;
    if (client.stream) dropSocket(client.stream);
    client.disconnect();
  });
}

async function connect(client: Redis, session: Session): Promise<void> {
  // connect() itself only ever says "Connection is closed".
  const failure = new Promise<never>((_, reject) => client.on('error', reject));
  const ready = Promise.race([failure, client.connect()]);
  manage(client, session);
  await ready;
}

async function openServer(ioredis: Ioredis, target: RedisTarget, session: Session): Promise<Redis> {
  const address = target.sentinel ? await findMaster(ioredis, target, session) : (target.addresses[0] as Address);
  const tls = tlsFor(address, target.tls);
  const client = new ioredis.Redis({ ...ONE_SHOT, enableOfflineQueue: false, ...address, ...login(target), tls });
  client.on('error', (error) => session.end(error));
  client.on('close', () => session.end('the server closed the connection'));
  await connect(client, session);
  return client;
}

/** Asks all Sentinels at once, where ioredis would wait for each silent one in turn, and listens for a failover. */
function findMaster(ioredis: Ioredis, target: RedisTarget, session: Session): Promise<Address> {
  const { master = '', ...credentials } = target.sentinel ?? {};
  const ask = async (address: Address): Promise<Address> => {
    const tls = tlsFor(address, target.tls);
    const sentinel = new ioredis.Redis({ ...ONE_SHOT, ...address, ...login(credentials), tls });
    // The old master goes on taking writes for some seconds, and then loses them.
    sentinel.on('message', (_, news) => {
      if (news.startsWith(`${master} `)) session.end(`Sentinel moved "${master}" to another server`);
    });
    await connect(sentinel, session);
    const [reply] = await Promise.all([
      sentinel.call('sentinel', 'get-master-addr-by-name', master),
      sentinel.subscribe('+switch-master'),
    ]);
    if (!Array.isArray(reply)) throw new Error(`${formatAddress(address)} knows no master named "${master}"`);
    return { host: String(reply[0]), port: Number(reply[1]) };
  };
  return Promise.any(target.addresses.map(ask)).catch((error: AggregateError) => {
    throw new Error(error.errors.map(messageOf).join('; '));
  });
}

async function openCluster(ioredis: Ioredis, target: RedisTarget, session: Session): Promise<Cluster> {
  const seeds = target.addresses.filter((address) => 'host' in address).map((address) => ({ ...address }));
  const cluster = new ioredis.Cluster(seeds, {
    lazyConnect: true,
    clusterRetryStrategy: null,
    enableOfflineQueue: false,
    enableReadyCheck: false,
    retryDelayOnFailover: 0,
    retryDelayOnClusterDown: 0,
    slotsRefreshTimeout: SLOTS_TIMEOUT_MS,
    // Certificates are issued for names, so names must reach the socket.
    dnsLookup: (name, done) => done(null, name),
    redisOptions: { ...ONE_SHOT, ...login(target), tls: target.tls },
  });
  cluster.on('+node', (node: Redis) => manage(node, session));
  cluster.on('error', (error: Error & { lastNodeError?: Error }) => {
    session.end(`no node told its slots: ${messageOf(error.lastNodeError ?? error)}`);
  });
  const ready = cluster.connect();
  session.onEnd(() => cluster.disconnect());
  await ready;
  return cluster;
}
