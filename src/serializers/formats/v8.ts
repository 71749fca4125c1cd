import { deserialize, serialize } from 'node:v8';
import type { Format } from '../format.js';

export function v8Format(): Format {
  return {
    name: 'v8',
    references: 'kept',
    collections: 'kept',
    arrayFields: true,
    holds: (value) => typeof value !== 'object' || !(value instanceof URL || value instanceof URLSearchParams),
    write: (data) => serialize(data),
    read: (bytes) => deserialize(bytes),
  };
}
