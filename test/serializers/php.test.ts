import { execFileSync } from 'node:child_process';
import { describe, expect, it } from 'vitest';
import { json } from '../../src/serializers/index.js';
import { SerializerRegistry } from '../../src/serializers/registry.js';
import { hasProgram } from '../support/servers/programs.js';
import { make, SAMPLE } from './support.js';

const PRELUDE = String.raw`
  class User { public $name = 'Ann'; protected $role = 'admin'; private $id = 7; public $friend; }
  class Other { public $a = 1; }
  enum Suit { case Hearts; }
  $input = stream_get_contents(STDIN);
  $sample = [
    'unicode' => "\u{feff}é 日本語 😀 \"q\" \\u0041 \n\0",
    'binary' => "\x00\xff\x80\n\\",
    'integers' => [0, -1, 255, 256, -256, 65536, 2 ** 31, -(2 ** 31), 2 ** 32, 2 ** 53 - 1],
    'large' => [PHP_INT_MAX, PHP_INT_MIN, 2 ** 53 + 1],
    'floats' => [0.1, -1.5e-7, 1e21, 1e18, 5e-324, INF, -INF],
    'nested' => ['list' => [[1, [2]], ['a' => null]], 'flags' => [true, false], 'empty' => [], '' => ''],
  ];`;

const runPhp = (script, input = Buffer.alloc(0)) =>
  execFileSync('php', ['-r', PRELUDE + script], { input, maxBuffer: 2 ** 24 });

class User {}

describe.skipIf(!hasProgram('php', 'the PHP interop tests'))('real PHP', () => {
  describe.each([
    ['php', 'serialize', 'unserialize'],
    ['igbinary', 'igbinary_serialize', 'igbinary_unserialize'],
  ])('%s', (name, write, read) => {
    const warnings = [];
    const serializer = new SerializerRegistry({ classes: [User], warn: (text) => warnings.push(text) }).get(name);
    const written = (expression, setUp = '') => runPhp(`${setUp} echo ${write}(${expression});`);
    const fromPhp = (expression, setUp?) => serializer.deserialize(written(expression, setUp));
    const inPhp = (value, expression, setUp = '') =>
      JSON.parse(
        runPhp(`$v = ${read}($input); ${setUp} echo json_encode(${expression});`, serializer.serialize(value)),
      );

    it('passes text, bytes, numbers and nesting both ways', () => {
      expect(fromPhp('$sample')).toStrictEqual(SAMPLE);
      expect(inPhp(SAMPLE, '$v === $sample')).toBe(true);
      expect(fromPhp('[NAN, -0.0]')).toEqual([Number.NaN, -0]);
      expect(inPhp([Number.NaN, -0], '[is_nan($v[0]), (string) $v[1]]')).toEqual([true, '-0']);
    });

    it('passes values that need the wider lengths and ids', () => {
      const rows = Array.from({ length: 66_000 }, (_, index) => [`s${index}`]);
      const value = [rows, rows[300], rows.at(-1), 's300', 's65999', 'x'.repeat(300), 'y'.repeat(70_000)];
      const echoed = serializer.deserialize(runPhp(`echo ${write}(${read}($input));`, serializer.serialize(value)));
      expect(JSON.stringify(echoed)).toBe(JSON.stringify(value));
      expect([echoed[1] === echoed[0][300], echoed[2] === echoed[0].at(-1)]).toEqual([true, true]);
    });

    it('maps keys as PHP does', () => {
      expect(fromPhp('[[5 => "a", "05" => "b"], ["\\xff" => 1]]')).toEqual([
        { 5: 'a', '05': 'b' },
        new Map([[Buffer.from([255]), 1]]),
      ]);
      const map = new Map([
        [9, 1],
        ['-2', 1],
        ['05', 1],
        ['9223372036854775808', 1],
      ]);
      expect(inPhp(map, 'array_keys($v)')).toEqual([9, -2, '05', '9223372036854775808']);
    });

    it('reads references, and keeps equal arrays apart', () => {
      const setUp = '$s = "x"; $a = [1]; $b = [[2]]; $o = new stdClass; $o->self = $o; $c = []; $c["c"] = &$c;';
      const v = fromPhp('[&$s, &$s, $o, $o, &$a, &$a, [], [], $b, $b, &$c]', setUp);
      expect(v.slice(0, 2)).toEqual(['x', 'x']);
      expect([v[2] === v[3], v[2].self === v[2], v[4] === v[5], v[10].c === v[10]]).toEqual([true, true, true, true]);
      expect(v.slice(4, 10)).toEqual([[1], [1], [], [], [[2]], [[2]]]);
      expect([v[6] === v[7], v[8] === v[9], v[8][0] === v[9][0]]).toEqual([false, false, false]);
    });

    it('writes references', () => {
      const user = new User();
      user.friend = user;
      const [first, second] = [[1], [2]];
      const value = { users: [user, user], lists: [first, first, second, second] };
      value.root = value;
      const checks = '[$v["users"][0] === $v["users"][1]->friend, $v["lists"], $v["root"]["root"]["lists"][0]]';
      expect(inPhp(value, checks, '$v["lists"][2][] = 3;')).toEqual([true, [[1], [1], [2, 3], [2, 3]], [1]]);
    });

    it('passes objects', () => {
      const [user, other] = fromPhp('[new User, new Other, new Other]');
      expect(user).toStrictEqual(Object.assign(new User(), { name: 'Ann', role: 'admin', id: 7, friend: null }));
      expect(other).toStrictEqual({ a: 1 });
      expect(warnings).toEqual([expect.stringContaining('"Other"')]);
      const bo = Object.assign(new User(), { name: 'Bo' });
      expect(inPhp([new User(), bo], '[get_class($v[1]), $v[1]->name]')).toEqual(['User', 'Bo']);
    });

    it('leaves out a property that was never set', () => {
      const setUp =
        'class Row { public int $a; public $b = 1; public $c = 2; public ?int $d; } $r = new Row; unset($r->c);';
      expect(fromPhp('[$r, 3]', setUp)).toEqual([{ b: 1 }, 3]);
    });

    it("reads an enum as its case's name, or through decode", () => {
      const setUp = 'enum Size: int { case Small = 1; case Hearts = 2; } $o = (object) [];';
      const bytes = written('[Suit::Hearts, Size::Small, Suit::Hearts, $o, Size::Hearts, $o]', setUp);
      expect(serializer.deserialize(bytes)).toEqual(['Hearts', 'Small', 'Hearts', {}, 'Hearts', {}]);
      const classes = [class Suit {}, class Size {}].map((Enum) => ({
        class: Enum,
        encode: String,
        decode: (id) => ({ id }),
      }));
      expect(make(name, { classes }).deserialize(bytes).slice(0, 2)).toEqual([{ id: 'Hearts' }, { id: 'Small' }]);
    });

    it('reads the hours around a change of the clocks as PHP does', () => {
      const setUp = `$dates = [];
        foreach (['Europe/Berlin', 'Europe/London', 'Atlantic/Azores', 'America/New_York', 'Australia/Lord_Howe'] as $name) {
          $zone = new DateTimeZone($name);
          foreach (array_slice($zone->getTransitions(1704067200, 1735689600), 1) as ['ts' => $change])
            foreach (range(-5, 5) as $step) $dates[] = (new DateTime('@' . ($change + $step * 1200)))->setTimezone($zone);
        }
        $moments = array_map(fn ($date) => $date->getTimestamp() * 1000, ${read}(${write}($dates)));`;
      const [dates, moments] = fromPhp('[$dates, $moments]', setUp);
      expect([dates.length, dates.map(Number)]).toEqual([110, moments]);
    });

    it('passes dates', () => {
      const times = ['12:00:00.123456 UTC', '12:00Z', '12:00-03:30', '01:30 Europe/Paris', '03:30 Europe/Paris'];
      const setUp = `$dates = array_map(fn ($time) => new DateTime("2024-03-31 $time"), ${JSON.stringify(times)});`;
      const [dates, expected] = fromPhp('[$dates, array_map(fn ($date) => (int) $date->format("Uv"), $dates)]', setUp);
      expect(dates.map((date) => date.getTime())).toEqual(expected);
      expect(inPhp(new Date(1_700_000_000_123), '$v->format("Uv")')).toBe('1700000000123');
    });
  });

  it('passes large integers through JSON', () => {
    const script = 'echo json_encode(array_map(fn ($n) => $n - 1, json_decode($input)));';
    expect(json().deserialize(runPhp(script, json().serialize([2n ** 63n - 1n])))).toEqual([2n ** 63n - 2n]);
  });
});
