import { writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { zodToJsonSchema } from 'zod-to-json-schema';
import { configSchema } from '../src/config/schema/config.js';
import { groupOptions, groupSchema, pageRule, rule } from '../src/config/schema/groups.js';

export const SCHEMA_FILE = fileURLToPath(new URL('../xcacheconf.schema.json', import.meta.url));

export function renderSchema(): string {
  const generated = zodToJsonSchema(configSchema, {
    // Small shapes are written out where they are used; only these get a name.
    definitions: { group: groupSchema, groupOptions, pageRule, rule },
    $refStrategy: 'none',
  });
  const { definitions = {}, ...root } = generated;
  const schema = {
    $schema: root.$schema,
    title: 'xcacheconf.json',
    allowComments: true,
    allowTrailingCommas: true,
    ...root,
    patternProperties: { [otherGroups()]: { $ref: '#/definitions/group' } },
    additionalProperties: false,
    definitions,
  };
  return `${JSON.stringify(schema, referTo(definitions), 2)}\n`;
}

/** Any cache_* key that the schema does not name. */
function otherGroups(): string {
  const named = Object.keys(configSchema.shape).filter((key) => key.startsWith('cache_'));
  return `^(?!(${named.join('|')})$)cache_`;
}

/** Replaces each copy of a definition with a reference to it. */
function referTo(definitions: Record<string, object>): (key: string, value: unknown) => unknown {
  const shapeOf = (value: object): string => JSON.stringify({ ...value, description: undefined });
  const names = new Map(Object.entries(definitions).map(([name, value]) => [shapeOf(value), name]));
  return (key, value) => {
    if (typeof value !== 'object' || value === null || definitions[key] === value) return value;
    const name = names.get(shapeOf(value));
    const { description } = value as { description?: string };
    return name ? { description, $ref: `#/definitions/${name}` } : value;
  };
}

if (process.argv[1] === fileURLToPath(import.meta.url)) writeFileSync(SCHEMA_FILE, renderSchema());
