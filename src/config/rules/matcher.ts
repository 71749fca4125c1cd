import { exactNames, formsOf, type PageTarget, parseTarget, pathForms, possiblePaths } from '../patterns/page-forms.js';
import type { Rule } from '../settings.js';
import { PatternIndex } from './pattern-index.js';
import type { CompiledRule } from './rule.js';

interface Pattern {
  readonly rule: Rule;
  readonly regexp: RegExp;
  /** The same pattern with its negative lookaheads, such as (?!admin), switched off. */
  readonly unrestricted: RegExp | undefined;
}

/** Finds the rules, other than the default, that match a name. */
export class Matcher {
  readonly #isPages: boolean;
  readonly #exact = new Map<string, Rule[]>();
  /** The patterns in order of precedence. */
  readonly #patterns: readonly Pattern[];
  readonly #index: PatternIndex;
  readonly #hasZero: boolean;

  constructor(rules: readonly CompiledRule[], isPages: boolean) {
    this.#isPages = isPages;
    for (const { rule } of rules.filter(({ rule }) => rule.kind === 'exact')) {
      const [name = ''] = isPages ? exactNames(parseTarget(rule.pattern)) : [rule.pattern];
      this.#exact.set(name, [rule, ...(this.#exact.get(name) ?? [])]);
    }
    this.#patterns = ['regexp', 'glob'].flatMap((kind) =>
      rules.toReversed().flatMap(({ rule, regexp }) => (regexp && rule.kind === kind ? [toPattern(rule, regexp)] : [])),
    );
    this.#index = new PatternIndex(this.#patterns.map(({ regexp }) => regexp));
    this.#hasZero = rules.some(({ rule }) => rule.ttl === 0 && rule.kind !== 'default');
  }

  /** The matching rules, with the winner first. If `all` is false, the rest may be left out. */
  find(name: string, all: boolean): Rule[] {
    if (!this.#isPages) return this.#collect([name], [name], all);
    const target = parseTarget(name);
    const found = this.#collect(this.#exact.size > 0 ? exactNames(target) : [], formsOf(target), all);
    const zero = this.#hasZero && found[0]?.ttl !== 0 ? this.#zeroInForce(target, found[0]) : undefined;
    return zero ? [zero, ...found.filter((rule) => rule !== zero)] : found;
  }

  /**
   * Finds a rule with a TTL of 0 for the plain form of the path. If /admin has a TTL of 0, so have /admin?x=.css and
   * //admin, because the visitor chooses the query and the spelling.
   */
  #zeroInForce({ path, query, decodedPath }: PageTarget, winner: Rule | undefined): Rule | undefined {
    if (winner && namesPathAndQuery(winner)) return undefined;
    const paths = possiblePaths(decodedPath);
    const isPlain = paths.length === 1 && query === '' && path === decodedPath;
    const rules = isPlain ? [winner] : paths.map((possible) => this.#winnerForPath(possible));
    return rules
      .map((rule, at) => this.#zeroOfParent(paths[at] as string, rule) ?? rule)
      .find((rule) => rule?.ttl === 0);
  }

  /**
   * If "^/admin$" has a TTL of 0, so has /admin/, even when a later "^/admin/" matches it. The later pattern is meant
   * for the pages below /admin/, and not for that page itself.
   */
  #zeroOfParent(path: string, winner: Rule | undefined): Rule | undefined {
    if (winner?.kind !== 'regexp' || /^\^.*[^*]\$$/.test(winner.pattern)) return undefined;
    const [bare = '', slashed = bare] = pathForms(path);
    const [rule] = this.#collect([], [bare], false);
    return rule?.ttl === 0 && !this.#collect([], [slashed], true).includes(rule) ? rule : undefined;
  }

  #winnerForPath(path: string): Rule | undefined {
    return this.#collect(exactNames({ path, decodedPath: path, query: '' }), pathForms(path), false)[0];
  }

  #collect(names: readonly string[], forms: readonly string[], all: boolean): Rule[] {
    const found: Rule[] = [];
    for (const name of names) found.push(...(this.#exact.get(name) ?? []));
    for (const position of this.#index.candidates(forms)) {
      if (found.length > 0 && !all) break;
      const pattern = this.#patterns[position] as Pattern;
      if (matches(pattern, forms)) found.push(pattern.rule);
    }
    return found;
  }
}

function toPattern(rule: Rule, regexp: RegExp): Pattern {
  const hasExclusion = rule.ttl > 0 && rule.pattern.includes('!');
  const source = hasExclusion
    ? regexp.source.replace(/\\.|\[(?:\\.|[^\]\\])*\]|\(\?<?!/gs, liftExclusion)
    : regexp.source;
  return { rule, regexp, unrestricted: source === regexp.source ? undefined : new RegExp(source, regexp.flags) };
}

/** Switches a negative lookaround off: (?!x) becomes (?=|x), which always matches. */
function liftExclusion(token: string): string {
  return token.startsWith('(') ? `${token.slice(0, -1)}=|` : token;
}

/** A pattern matches if any spelling matches and no spelling is excluded. So "^/(?!cart$)" does not match /cart/. */
function matches({ regexp, unrestricted }: Pattern, forms: readonly string[]): boolean {
  if (unrestricted && forms.some((form) => unrestricted.test(form) && !regexp.test(form))) return false;
  for (const form of forms) if (regexp.test(form)) return true;
  return false;
}

/**
 * Whether a rule spells out both a path and a query, as "^/search\?q=top$" does. Only such a rule can override a TTL of
 * 0 that another rule gives to the path.
 */
function namesPathAndQuery({ kind, pattern }: Rule): boolean {
  if (kind === 'regexp') return /^\^(?:[\w/%~-]|\\[./-])+\??\\\?[^|]*$/.test(pattern);
  return /^\/[\w/%~.-]*\\?\?./.test(pattern);
}
