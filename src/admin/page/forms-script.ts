/** Browser code: the explain box and the purge form. */
export const FORMS_SCRIPT: string = `
const EXAMPLES = { url: '/products/7', prefix: '/blog/', glob: '/blog/**', tags: 'product:7', group: 'cache_methods', all: '' };

function onSubmit(id, act) {
  let latest = 0;
  byId(id).addEventListener('submit', async (event) => {
    event.preventDefault();
    const turn = ++latest;
    fill(id + '-result', el('p', {}, 'Working…'));
    const result = await act(byId(id).elements).catch((error) => [el('p', { class: 'problem' }, error.message)]);
    if (turn === latest) fill(id + '-result', ...result);
  });
}

function ruleFact(name, { kind, pattern, ttl, file, line }) {
  const label = code(kind === 'default' ? kind : kind + ':' + pattern);
  const place = el('small', {}, fileName(file), line && ', line ' + line);
  return fact(name, label, ' TTL ' + (typeof ttl === 'number' ? ttl + ' s' : ttl), place);
}

onSubmit('explain', async ({ subject, verb, cookie }) => {
  const text = subject.value.trim();
  const { summary, rule, beaten, key, headers } = await ask('explain', {
    subject: text.startsWith('/') ? location.origin + text : text,
    method: verb.value,
    headers: cookie.value ? { cookie: cookie.value } : {},
  });
  const sent = Object.entries(headers).map(([name, value]) => el('div', {}, code(name + ': ' + value)));
  const facts = [
    rule && ruleFact('Rule', rule),
    rule?.tags.length && fact('Tags', rule.tags.join(', ')),
    ...beaten.map((other) => ruleFact('It beat', other)),
    key && fact('Key', code(key)),
    sent.length && fact('Headers', ...sent),
  ];
  return [el('p', {}, el('b', {}, summary)), el('dl', { class: 'facts' }, ...facts)];
});

onSubmit('purge', async ({ by, what, soft }) => {
  const isAll = by.value === 'all';
  if (isAll && !confirm('Purge every page, result and value of this cache?')) return [];
  const text = what.value.trim();
  const target = { [by.value]: isAll || (by.value === 'tags' ? [text] : text), soft: soft.checked };
  const done = (soft.checked ? 'Marked stale: ' : 'Purged: ') + (isAll ? 'everything' : text);
  const { queued, cdn } = await ask('purge', target);
  const cdnLine = ({ name, ok, error }) =>
    ok ? el('p', {}, name + ' confirmed it.') : el('p', { class: 'problem' }, name + ' may still hold it: ' + error);
  return [
    el('p', {}, el('b', {}, done)),
    queued && el('p', { class: 'problem' }, 'A backend is down. The purge holds on this host, and reaches the others when it is back.'),
    ...cdn.map(cdnLine),
  ];
});

function fitPurgeForm() {
  const { by, what } = byId('purge').elements;
  what.placeholder = EXAMPLES[by.value];
  what.disabled = by.value === 'all';
}
byId('purge').addEventListener('change', fitPurgeForm);
fitPurgeForm();
`;
