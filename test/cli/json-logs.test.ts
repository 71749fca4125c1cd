import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { simulateCommand } from '../../src/cli/simulate/command.js';
import { LineParser } from '../../src/cli/simulate/log-line.js';
import { folderWith, runHere } from './support.js';

const START = Date.UTC(2025, 9, 10, 13);
const iso = (time) => new Date(time).toISOString().replace('Z', '123456Z');
const json = JSON.stringify;
const parse = (line) => new LineParser().parse(line);

const pino = ({ time, path, status = 200, isLoggedIn, headers }) => ({
  level: 30,
  time,
  req: {
    id: 1,
    method: 'GET',
    url: path,
    headers: { host: 'shop.example', authorization: isLoggedIn && '[Redacted]', ...headers },
  },
  res: { statusCode: status, headers: { 'content-length': 512 } },
  responseTime: 1,
  msg: 'request completed',
});

const caddy = ({ time, path, status = 200, isLoggedIn }) => ({
  ts: time / 1000 + 0.25,
  logger: 'http.log.access.log0',
  msg: 'handled request',
  request: {
    method: 'GET',
    host: 'shop.example',
    uri: path,
    headers: { Cookie: ['REDACTED'], Authorization: isLoggedIn && [] },
  },
  user_id: '',
  size: 512,
  status,
});

const traefik = ({ time, path, status = 200, isLoggedIn }) => ({
  ClientUsername: isLoggedIn ? 'ann' : '-',
  DownstreamContentSize: 512,
  DownstreamStatus: status,
  RequestAddr: 'shop.example',
  RequestMethod: 'GET',
  RequestPath: path,
  RequestScheme: 'https',
  StartUTC: iso(time),
});

const common = ({ time, path, status = 200, isLoggedIn }, origin = '') =>
  `::1 - ${isLoggedIn ? 'ann' : '-'} [${iso(time)}] "GET ${origin}${path} HTTP/1.1" ${status} 512`;

const docker = (log) => json({ log, stream: 'stdout', time: iso(START) });

function simulate(lines) {
  const folder = folderWith({ 'xcacheconf.json': { cache_pages: { default: 60 } }, log: lines.join('\n') });
  return runHere(simulateCommand, folder, { top: 10 }, [join(folder, 'log')]);
}

describe.each([
  ['pino-http', (visit) => json(pino(visit))],
  ['Caddy', (visit) => json(caddy(visit))],
  ['Traefik', (visit) => json(traefik(visit))],
  ['full URLs', (visit) => common(visit, 'https://shop.example')],
])('a log of %s', (_name, write) => {
  test.each([
    ['as it is', (line) => line],
    ["in Docker's wrapper", (line) => docker(`${line}\n`)],
    ['from docker compose logs', (line) => `web-1  | ${line}`],
  ])('is predicted %s', async (_how, wrap) => {
    const visits = [
      ...[0, 10, 59, 60].map((second) => ({ time: START + second * 1000, path: '/a?b=1' })),
      { time: START + 61_000, path: '/a?b=1', isLoggedIn: true },
      { time: START + 62_000, path: '/down', status: 500 },
    ];
    const { data, failure } = await simulate(visits.map(write).map(wrap));
    expect(failure).toBeUndefined();
    expect(data).toMatchObject({ requests: 6, hits: 2, from: '2025-10-10T13:00:00.000Z', unreadable: { count: 0 } });
    expect(data.reasons).toEqual({ 'logged-in': 1, 'server-error': 1 });
    expect(parse(wrap(write(visits[0])))).toMatchObject({ bytes: 512, request: { host: 'shop.example' } });
  });
});

test('messages are neither requests nor unreadable, however many there are', async () => {
  const visit = { time: START, path: '/a' };
  const messages = [
    json({ ...pino(visit), res: undefined, msg: 'from req.log' }),
    json({ ...caddy(visit), logger: 'http.log.error' }),
    json({ level: 'info', msg: 'listening' }),
    docker('Listening on port 3000\n'),
  ];
  const { data, text, failure } = await simulate([...messages, json(pino(visit))]);
  expect([data.requests, data.otherLines, data.unreadable.count, failure]).toEqual([1, 4, 0, undefined]);
  expect(text).toContain('4 lines without a request');
  expect((await simulate(messages)).failure.message).toMatch(/No line.*pino-http, Caddy or Traefik/);
});

test('a line that Docker cut into pieces is one request', async () => {
  const line = `${json(pino({ time: START, path: '/a', headers: { 'x-long': 'x'.repeat(20_000) } }))}\n`;
  const pieces = [docker(line.slice(0, 16_384)), docker(line.slice(16_384))];
  expect((await simulate([...pieces, ...pieces])).data).toMatchObject({ requests: 2, hits: 1 });
});

test('cookies count where the log shows them', async () => {
  const line = json(pino({ time: START, path: '/a', headers: { cookie: 'connect.sid=1' } }));
  expect((await simulate([line, line])).data.reasons).toEqual({ 'logged-in': 2 });
});

test.each([START / 1000, START + 5, START * 1e6, iso(START), '2025/10/10 13:00:00.123', '10/Oct/2025:15:00:00 +0200'])(
  'the time %j is read',
  (ts) => expect(parse(json({ ...caddy({ path: '/' }), ts })).time).toBe(START),
);

test.each([
  ['HTTPS://Shop.Example:8443/A?b', { scheme: 'https', host: 'shop.example:8443', target: '/A?b' }],
  ['http://ann:secret@shop.example?b=1', { scheme: 'http', host: 'shop.example', target: '/?b=1' }],
  ['/go?to=http://other.example/', { host: '', target: '/go?to=http://other.example/' }],
])('the request line with %s is read', (path, request) => {
  expect(parse(common({ time: START, path })).request).toMatchObject(request);
});

test.each([
  [json(pino({ path: '/a' })), 'its time is missing'],
  [json(pino({ time: START })), 'lacks the method or the URL'],
  [json(pino({ time: START, path: '/a' })).slice(0, -9), 'nor JSON'],
])('%s is refused', (line, problem) => expect(parse(line)).toContain(problem));
