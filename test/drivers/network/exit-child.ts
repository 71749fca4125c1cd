// Uses a driver, waits for a line on stdin, does as told, and is then expected to end by itself.
import { once } from 'node:events';

const { backend, entry, ending } = JSON.parse(process.argv[2]);
const factory = (await import(`../../../src/drivers/${backend}/index.js`))[`${backend}Driver`];
const driver = await (backend === 'redis' ? factory() : factory)(entry);
await driver.connect();
await driver.set([{ key: 'child', bytes: Buffer.from('alive'), ttl: 60_000 }]);
console.log(String((await driver.get(['child']))[0]));
await once(process.stdin, 'data');
process.stdin.destroy();
if (ending === 'close') {
  const pending = Promise.allSettled([driver.get(['child']), driver.connect()]);
  await new Promise((resolve) => setTimeout(resolve, 50));
  await driver.close();
  console.log((await pending).map(({ status }) => status).join());
}
