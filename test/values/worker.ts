import { createCache } from '../../src/index.js';

const cache = createCache({ config: JSON.parse(process.argv[2]) });
const { values } = cache;

async function race(rounds) {
  const outcome = { counts: [], added: [], replaced: [] };
  for (let round = 0; round < rounds; round++) {
    if (await values.add('seat', process.pid, { id: round })) outcome.added.push(round);
    outcome.counts.push(await values.increment('up'));
    await values.decrement('down', 2);
    outcome.replaced.push(await values.replace('absent', 1));
    for (let isStored = false; !isStored; ) {
      const { value, token } = await values.getWithToken('list');
      isStored = await values.setIfUnchanged('list', [...value, `${process.pid} ${round}`], token);
    }
  }
  return outcome;
}

await cache.ready();
process.on('message', async (rounds) => process.send(await race(rounds)));
process.send('ready');
