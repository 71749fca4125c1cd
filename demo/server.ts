import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { XCacheError } from 'xcache';
import { createShop, type Shop } from './app.js';
import { withInspector } from './inspector.js';

const HOST = '127.0.0.1';

function quit(message: string): never {
  console.error(message);
  process.exit(1);
}

function readPort(text: string): number {
  if (/^\d+$/.test(text) && Number(text) <= 65_535) return Number(text);
  return quit(`PORT must be a number from 0 to 65535. Got ${JSON.stringify(text)}.`);
}

function openShop(): Shop {
  try {
    return createShop();
  } catch (error) {
    if (error instanceof XCacheError) quit(error.message);
    throw error;
  }
}

const port = readPort(process.env.PORT || '3000');
const { app, cache } = openShop();

// Your own app needs only createServer(cache.listener(app)). The inspector feeds the bar at the top of each page.
const server = createServer(withInspector(cache, cache.listener(app)));

server.on('error', (error: NodeJS.ErrnoException) => {
  const problem = error.code === 'EADDRINUSE' ? `Port ${port} is in use` : `Cannot listen (${error.message})`;
  quit(`${problem}. Set PORT to another port, or to 0 for any free one.`);
});

server.listen(port, HOST, () => {
  const url = `http://${HOST}:${(server.address() as AddressInfo).port}`;
  console.log(`The shop is at ${url}/\nIts dashboard is at ${url}/_cache (log in as ada, password "oolong")`);
});

for (const signal of ['SIGINT', 'SIGTERM']) {
  process.once(signal, () => {
    server.close();
    server.closeAllConnections();
    void cache.close();
  });
}
