import { once } from 'node:events';
import http from 'node:http';
import express from 'express';
import { createCache } from '../../src/index.js';

// One process of a site. Its handler asks the test what to answer, so the test counts the runs and ends each by hand.

const answers = [];
let cache;
let server;
let arrivals;

const commands = {
  async open(config) {
    server?.close();
    await cache?.close();
    cache = createCache({ config, logger: false });
    await cache.ready();
    const app = express().use(async (_req, res) => {
      const body = await new Promise((answer) => process.send({ run: answers.push(answer) - 1 }));
      cache.control(res, { tags: ['late'] });
      res.send(body);
    });
    arrivals = 0;
    server = http.createServer(cache.listener(app)).on('request', () => arrivals++);
    await once(server.listen(0, '127.0.0.1'), 'listening');
    return server.address().port;
  },
  arrivals: () => arrivals,
  purge: (target) => cache.purge(target),
};

process.on('message', async ({ id, command, argument, run, body }) => {
  if (command) process.send({ id, result: await commands[command](argument) });
  else answers[run](body);
});
process.on('disconnect', () => process.exit());
process.send({ id: 0 });
