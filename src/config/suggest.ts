import { closest, distance } from 'fastest-levenshtein';

/** The known name that `name` most likely stands for, if any is near. */
export function nearestName(name: string, known: readonly string[]): string | undefined {
  const wanted = essence(name);
  const essences = known.map(essence);
  const best = closest(wanted, essences);
  return distance(wanted, best) <= (wanted.length > 3 ? 2 : 1) ? known[essences.indexOf(best)] : undefined;
}

/** Completes a message about an unknown name. */
export function suggest(name: string, known: readonly string[]): string {
  const nearest = nearestName(name, known);
  return nearest === undefined ? `Use one of: ${known.join(', ')}` : `Did you mean "${nearest}"?`;
}

function essence(name: string): string {
  return name
    .slice(0, 64)
    .toLowerCase()
    .replace(/[\s_-]/g, '')
    .replace(/^x?cache/, '');
}

/** One letter differs, or the letters are out of order: cache_page is a mistake, where cache_news is a name of its own. */
export function isOneTypoAway(name: string, known: string): boolean {
  const letters = (text: string): string => [...essence(text)].sort().join('');
  return distance(essence(name), essence(known)) <= 1 || letters(name) === letters(known);
}
