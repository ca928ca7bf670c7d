import { ConfigurationError } from '../foundation/errors.js';
import { choice, isRecord, refuse } from '../foundation/validate.js';
import { denyAll } from '../rules/built-in.js';
import { isRule } from '../rules/rule.js';
import { iterableKind, observableKind, promiseKind, type Kind } from '../methods/kind.js';
import { declare, declareAll, narrow, type Declaration } from '../methods/plan.js';

/** The rules of one method, and what it is declared to return. */
export interface TableRules {
  readonly declarations: readonly Declaration[];
  readonly kind: Kind | undefined;
}

interface Entry extends TableRules {
  readonly pattern: string;
  readonly matches: (name: string) => boolean;
}

const KINDS = {
  promise: promiseKind,
  observable: observableKind,
  asyncIterable: iterableKind(Object.prototype),
};

/** The words that `returns` takes. */
export type Returns = keyof typeof KINDS;

const UNLISTED: TableRules = {
  declarations: [declare('preAuthorize', denyAll, {}, false)],
  kind: undefined,
};

function readEntry(pattern: string, value: unknown): Entry {
  const where = `secureObject entry "${pattern}"`;
  const literals = pattern.split('*').map((part) => part.replace(/[^\w]/g, '\\$&'));
  const expression = new RegExp(`^${literals.join('.*')}$`, 's');
  const entry = { pattern, matches: (name: string) => expression.test(name), kind: undefined };
  if (value === 'public') return { ...entry, declarations: [] };
  if (isRule(value)) return { ...entry, declarations: [declare('preAuthorize', value, {}, false)] };
  if (!isRecord(value)) refuse(where, value, "Give a rule, an object of checks, or 'public'.");
  const { returns, ...checks } = value;
  const words = Object.keys(KINDS) as Returns[];
  const kind =
    returns === undefined ? undefined : KINDS[choice(`${where} returns`, returns, words)];
  return { ...entry, declarations: declareAll(where, checks, true), kind };
}

/** Reads a table into a look-up by method name. Every entry must match one of `methods`. */
export function readTable(
  table: unknown,
  methods: readonly PropertyKey[],
): (key: PropertyKey) => TableRules {
  if (!isRecord(table) || isRule(table)) {
    refuse('secureObject table', table, 'Pass an object of rules by method name or pattern.');
  }
  const entries = Object.entries(table).map(([pattern, value]) => readEntry(pattern, value));
  for (const { pattern, matches } of entries) {
    if (methods.some((key) => matches(String(key)))) continue;
    const fix = `Correct or remove it. The methods are: ${methods.map(String).join(', ')}.`;
    throw new ConfigurationError(
      'secureObject table',
      `"${pattern}", which matches no method`,
      fix,
    );
  }

  return (key) => {
    const matching = entries.filter(({ matches }) => matches(String(key)));
    if (matching.length === 0) return UNLISTED;
    const exact = matching.find(({ pattern }) => !pattern.includes('*'));
    if (exact?.declarations.length === 0) return exact;
    // Patterns are to a named entry what a class's rules are to a method's.
    const patterns = matching.filter((entry) => entry !== exact);
    return {
      declarations: narrow(
        patterns.flatMap((entry) => entry.declarations),
        exact?.declarations ?? [],
      ),
      kind: exact?.kind ?? patterns.findLast((entry) => entry.kind)?.kind,
    };
  };
}
