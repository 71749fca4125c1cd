import type { Fields } from '../../values/records.js';

const WALL_CLOCK = /^(\d{4}-\d\d-\d\d) (\d\d:\d\d:\d\d)(\.\d{3})?\d*$/;
const OFFSET = /^(?:GMT)?([+-])(\d\d):(\d\d)(?::(\d\d))?$/;
const UTC_NAMES = ['UTC', 'GMT', 'Z'];
const NAMED_ZONE = 3;
const DAY = 86_400_000;

/** Making one takes far longer than using it. Only real zones get in, so this stays small. */
const formatters = new Map<string, Intl.DateTimeFormat>();

/** The properties of a DateTimeImmutable. */
export function dateFields(date: Date): [string, unknown][] {
  return [
    ['date', date.toISOString().replace('T', ' ').replace('Z', '000')],
    ['timezone_type', NAMED_ZONE],
    ['timezone', 'UTC'],
  ];
}

/** The moment that a DateTime's properties describe, or undefined where they do not settle it. */
export function dateFrom({ date, timezone, timezone_type: zoneType }: Fields): Date | undefined {
  const parts = typeof date === 'string' && WALL_CLOCK.exec(date);
  if (!parts || typeof timezone !== 'string') return undefined;
  const wallClock = Date.parse(`${parts[1]}T${parts[2]}${parts[3] ?? ''}Z`);
  const offset = fixedOffset(timezone) ?? (zoneType === NAMED_ZONE ? zoneOffset(timezone, wallClock) : Number.NaN);
  return Number.isNaN(wallClock - offset) ? undefined : new Date(wallClock - offset);
}

function fixedOffset(zone: string): number | undefined {
  if (UTC_NAMES.includes(zone)) return 0;
  const [, sign, hours, minutes, seconds = 0] = OFFSET.exec(zone) ?? [];
  if (!sign) return undefined;
  return (sign === '-' ? -1000 : 1000) * (Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds));
}

/** An hour that the clocks repeat is read as its first occurrence. */
function zoneOffset(zone: string, wallClock: number): number {
  const before = offsetAt(zone, wallClock - DAY);
  return offsetAt(zone, wallClock - before) === before ? before : offsetAt(zone, wallClock + DAY);
}

function offsetAt(timeZone: string, moment: number): number {
  const key = timeZone.toLowerCase();
  const formatter = formatters.get(key) ?? new Intl.DateTimeFormat('en', { timeZone, timeZoneName: 'longOffset' });
  formatters.set(key, formatter);
  const name = formatter.formatToParts(moment).find(({ type }) => type === 'timeZoneName');
  return fixedOffset(name?.value ?? '') ?? Number.NaN;
}
