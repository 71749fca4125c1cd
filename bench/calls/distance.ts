import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';

export interface DistantPort {
  readonly port: number;
  stop(): void;
}

/** A loopback relay that adds `roundTrip` milliseconds to each exchange with the server on `port`. */
export async function atDistance(port: number, roundTrip: number): Promise<DistantPort> {
  const sockets = new Set<Socket>();
  const forward = (from: Socket, to: Socket): void => {
    sockets.add(from);
    from.on('data', (chunk: Buffer) => setTimeout(() => to.write(chunk), roundTrip / 2));
    from.on('error', () => from.destroy());
    from.on('close', () => {
      sockets.delete(from);
      setTimeout(() => to.destroy(), roundTrip / 2);
    });
  };
  const server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ port, host: '127.0.0.1', noDelay: true });
    forward(client, upstream);
    forward(upstream, client);
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  return {
    port: (server.address() as AddressInfo).port,
    stop(): void {
      server.close();
      for (const socket of sockets) socket.destroy();
    },
  };
}
