import { execFileSync } from 'node:child_process';
import { describe, expect, it } from 'vitest';
import { pickle, wddx } from '../../src/serializers/index.js';
import { hasProgram } from '../support/servers/programs.js';
import { readFailure, SAMPLE } from './support.js';

const PRELUDE = String.raw`
import collections, datetime, decimal, json, pickle, pickletools, sys, uuid, zoneinfo
class Thing:
    def __init__(self): self.a = 1
data = sys.stdin.buffer.read()
sample = {
    'unicode': '\ufeffé 日本語 😀 "q" \\u0041 \n\0',
    'binary': b'\x00\xff\x80\n\\',
    'integers': [0, -1, 255, 256, -256, 65536, 2**31, -2**31, 2**32, 2**53 - 1],
    'large': [2**63 - 1, -2**63, 2**53 + 1],
    'floats': [0.1, -1.5e-7, 1e21, 1e18, 5e-324, float('inf'), float('-inf')],
    'nested': {'list': [[1, [2]], {'a': None}], 'flags': [True, False], 'empty': [], '': ''},
    'huge': [7**900, -7**900],
    'sets': [{1}, set()],
    'keys': {1: 'a', (2, 'b'): 'c', None: b'', frozenset([3]): 'd'},
    'long': ['é' * 300, b'\xfe' * 300],
}
`;

const VALUE = {
  ...SAMPLE,
  huge: [7n ** 900n, -(7n ** 900n)],
  sets: [new Set([1]), new Set()],
  keys: new Map([
    [1, 'a'],
    [[2, 'b'], 'c'],
    [null, Buffer.alloc(0)],
    [new Set([3]), 'd'],
  ]),
  long: ['é'.repeat(300), Buffer.alloc(300, 0xfe)],
};

/** Runs the lines and gives the value of the last one. */
function python(lines, input = Buffer.alloc(0)) {
  const script = `${PRELUDE}${lines.slice(0, -1).join('\n')}\nprint(json.dumps(${lines.at(-1)}))`;
  return JSON.parse(execFileSync('python3', ['-X', 'utf8', '-c', script], { input }));
}

function inEveryProtocol(expression, ...setUp) {
  const pickles = python([...setUp, `[pickle.dumps(${expression}, protocol).hex() for protocol in range(6)]`]);
  expect(pickles).toHaveLength(6);
  return pickles.map((hex) => Buffer.from(hex, 'hex'));
}

describe.skipIf(!hasProgram('python3', 'the Python interop tests'))('real Python', () => {
  it('reads plain data from protocols 0 to 5', () => {
    const others = '(), (1,), (1, 2, 3), (1, 2, 3, 4), bytearray(b"a"), bytearray(), float("nan"), list(range(2500))';
    const expected = [[], [1], [1, 2, 3], [1, 2, 3, 4], Buffer.from('a'), Buffer.alloc(0), Number.NaN];
    for (const bytes of inEveryProtocol(`[sample, ${others}]`)) {
      expect(pickle().deserialize(bytes)).toStrictEqual([VALUE, ...expected, [...Array(2500).keys()]]);
    }
  });

  it('reads shared references and cycles from protocols 0 to 5', () => {
    const setUp = ['rows = [[n] for n in range(300)]', 'd = {}; d[1] = d', 't = ([],); t[0].append(t)'];
    for (const bytes of inEveryProtocol('[rows, rows[-1], d, t]', ...setUp)) {
      const [rows, last, dict, tuple] = pickle().deserialize(bytes);
      expect([last === rows[299], dict.get(1) === dict, tuple[0][0] === tuple]).toEqual([true, true, true]);
    }
  });

  it('reads dates, decimals, UUIDs and ordered dicts as data', () => {
    const setUp = [
      'from datetime import date, datetime as at, timedelta, timezone',
      "id = uuid.UUID('f81d4fae-7dec-11d0-a765-00a0c91e6bf6')",
      "zones = [timezone.utc, timezone(-timedelta(hours=3, minutes=30), 'NST'), zoneinfo.ZoneInfo('Europe/Paris')]",
    ];
    const row = `[
      [at(2024, 7, 1, 12, 0, 59, 999999, zone) for zone in [None, *zones]], date(1, 2, 3),
      [decimal.Decimal(text) for text in ['1.50', '-1E+30', 'NaN']], [id, id, uuid.UUID(int=5), {id: 1}],
      collections.OrderedDict(b=1, a=[2]), collections.OrderedDict([('9', 1), ('2', 2)]),
    ]`;
    const id = 'f81d4fae-7dec-11d0-a765-00a0c91e6bf6';
    for (const bytes of inEveryProtocol(row, ...setUp)) {
      const [times, day, decimals, ids, named, numbered] = pickle().deserialize(bytes);
      expect(times).toEqual(['12:00', '12:00', '15:30', '10:00'].map((time) => new Date(`2024-07-01T${time}:59.999Z`)));
      expect([day, decimals]).toEqual([new Date('0001-02-03'), ['1.50', '-1E+30', 'NaN']]);
      expect(ids).toEqual([id, id, '00000000-0000-0000-0000-000000000005', { [id]: 1 }]);
      expect([JSON.stringify(named), [...numbered.keys()]]).toEqual(['{"b":1,"a":[2]}', ['9', '2']]);
    }
  });

  it('reads the hours around a change of the clocks as Python does', () => {
    const [hex, moments] = python([
      "zone = zoneinfo.ZoneInfo('America/New_York')",
      'days = [(3, 10), (11, 3)]',
      'times = [datetime.datetime(2024, *day, hour, 30, tzinfo=zone, fold=fold) for day in days for hour in range(4) for fold in (0, 1)]',
      '[pickle.dumps(times).hex(), [time.timestamp() * 1000 for time in times]]',
    ]);
    expect(pickle().deserialize(Buffer.from(hex, 'hex')).map(Number)).toEqual(moments);
  });

  it.each([
    ['Thing()', '__main__.Thing'],
    ['datetime.timedelta(1)', 'datetime.timedelta'],
    ['collections.Counter(a=1)', 'collections.Counter'],
    ['len', 'builtins.len'],
  ])('refuses %s by name and path', (expression, type) => {
    for (const bytes of inEveryProtocol(`{'rows': [0, ${expression}]}`)) {
      expect(readFailure(pickle(), bytes)).toContain(`$.rows[1] from pickle: the Python type "${type}"`);
    }
  });

  it.each([0, 1, 2, 3])('writes protocol %i', (protocol) => {
    const rows = Array.from({ length: 300 }, (_, index) => [index]);
    const value = { sample: VALUE, rows, last: rows[299], odd: [Number.NaN, -0] };
    value.self = value;
    const checks = [
      'repr(v["sample"]) == repr(sample)',
      'v["last"] is v["rows"][299]',
      'v["self"] is v',
      'repr(v["odd"])',
      'max(op.proto for op, _, _ in pickletools.genops(data))',
    ];
    const results = python(['v = pickle.loads(data)', `[${checks}]`], pickle({ protocol }).serialize(value));
    expect(results).toEqual([true, true, true, '[nan, -0.0]', protocol]);
  });

  it("writes WDDX that Python's XML parser reads", () => {
    const text = `<é & 'q' "😀"]]>`;
    const lines = [
      'import xml.etree.ElementTree as tree',
      'p = tree.fromstring(data)',
      '[p.findtext(".//comment"), p.find(".//var").get("name"), p.findtext(".//string")]',
    ];
    const bytes = wddx({ comment: text }).serialize({ [`${text}\t\r\n`]: text });
    expect(python(lines, bytes)).toEqual([text, `${text}\t\r\n`, text]);
  });
});
