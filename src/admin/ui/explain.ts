import type { ExplainedRule, Explanation } from '../../explain.js';
import { type Child, code, el, fact, fileName, small } from './dom.js';
import { fieldOf, onSubmit } from './forms.js';
import { post } from './server.js';

export function startExplainBox(): void {
  onSubmit('explain', explain);
}

async function explain(): Promise<Child[]> {
  const text = fieldOf('explain', 'subject').value.trim();
  const cookie = fieldOf('explain', 'cookie').value;
  const { summary, rule, beaten, key, headers } = await post<Explanation>('explain', {
    subject: text.startsWith('/') ? location.origin + text : text,
    method: fieldOf('explain', 'verb').value,
    headers: cookie ? { cookie } : {},
  });
  const sent = Object.entries(headers).map(([name, value]) => el('div', {}, code(`${name}: ${value}`)));
  const facts = [
    rule && ruleFact('Rule', rule),
    rule && rule.tags.length > 0 && fact('Tags', rule.tags.join(', ')),
    ...beaten.map((other) => ruleFact('It beat', other)),
    key && fact('Key', code(key)),
    sent.length > 0 && fact('Headers', ...sent),
  ];
  return [el('p', {}, el('b', {}, summary)), el('dl', { class: 'facts' }, ...facts)];
}

function ruleFact(name: string, { kind, pattern, ttl, file, line }: ExplainedRule): HTMLElement {
  const label = code(kind === 'default' ? kind : `${kind}:${pattern}`);
  const place = small(fileName(file), line !== undefined && `, line ${line}`);
  return fact(name, label, ` TTL ${typeof ttl === 'number' ? `${ttl} s` : ttl}`, place);
}
