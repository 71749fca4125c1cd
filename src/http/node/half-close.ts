import type { Socket } from 'node:net';

interface Hold {
  count: number;
  /** Node's call of end(), which had to wait. */
  end: (() => void) | undefined;
}

const holds = new WeakMap<Socket, Hold>();

/**
 * Node ends a connection as soon as it reads that the client has finished sending, as `nc -N` does. An app that answers
 * at once is quicker than that, and a lookup is not. So the end waits until a turn after the result is called.
 */
export function holdOpen(socket: Socket): () => void {
  const hold = holds.get(socket) ?? install(socket);
  let isHeld = true;
  hold.count++;
  return () => {
    if (isHeld) setImmediate(letGo, hold);
    isHeld = false;
  };
}

function letGo(hold: Hold): void {
  if (--hold.count > 0) return;
  hold.end?.();
  hold.end = undefined;
}

function install(socket: Socket): Hold {
  const hold: Hold = { count: 0, end: undefined };
  const { end } = socket;
  socket.end = (...args: unknown[]): Socket => {
    if (hold.count === 0 || args.length > 0 || !socket.readableEnded) return Reflect.apply(end, socket, args);
    hold.end = () => Reflect.apply(end, socket, args);
    return socket;
  };
  holds.set(socket, hold);
  return hold;
}
