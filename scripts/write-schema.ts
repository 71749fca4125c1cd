import { writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { z } from 'zod';
import { configSchema } from '../src/config/schema/config.js';
import { groupOptions, groupSchema, pageRule, rule } from '../src/config/schema/groups.js';

export const SCHEMA_FILE = fileURLToPath(new URL('../xcacheconf.schema.json', import.meta.url));

// Small shapes are written out where they are used; only these get a name.
for (const [id, schema] of Object.entries<z.ZodType>({ group: groupSchema, groupOptions, pageRule, rule })) {
  z.globalRegistry.add(schema, { ...schema.meta(), id });
}

export function renderSchema(): string {
  const root = z.toJSONSchema(configSchema, { io: 'input', target: 'draft-07', unrepresentable: 'any' });
  const schema = {
    $schema: root.$schema,
    title: 'xcacheconf.json',
    allowComments: true,
    allowTrailingCommas: true,
    ...root,
    patternProperties: { [otherGroups()]: root.additionalProperties },
    additionalProperties: false,
  };
  return `${JSON.stringify(schema, undefined, 2)}\n`;
}

/** Any cache_* key that the schema does not name. */
function otherGroups(): string {
  const named = Object.keys(configSchema.shape).filter((key) => key.startsWith('cache_'));
  return `^(?!(${named.join('|')})$)cache_`;
}

if (process.argv[1] === fileURLToPath(import.meta.url)) writeFileSync(SCHEMA_FILE, renderSchema());
