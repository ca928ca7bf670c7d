import { ConfigurationError } from '../../foundation/errors.js';
import { choice, isRecord, throwConfigError } from '../../foundation/validate.js';
import { deny, type Answer } from '../../rules/answer.js';
import { isRule } from '../../rules/rule.js';
import { iterableKind, observableKind, promiseKind, type ReturnKind } from '../return-kind.js';
import { declare, declareAll, narrow, type Declaration } from '../plan.js';
import { membersOf, prototypeOfClass } from './members.js';
import { Pattern, type Path } from './patterns.js';

/** The rules of one method, and what it is declared to return. */
export interface TableRules {
  readonly declarations: readonly Declaration[];
  readonly kind: ReturnKind | undefined;
}

interface Entry extends TableRules {
  readonly pattern: Pattern;
}

/** The words that `returns` takes. */
export type Returns = 'promise' | 'observable' | 'asyncIterable';

const KINDS: Record<Returns, ReturnKind> = {
  promise: promiseKind,
  observable: observableKind,
  asyncIterable: iterableKind(Object),
};

/**
 * The rules for a method that no entry matches. The denial gives a reason, or a forgotten method
 * would look like any other denial.
 */
function unlisted(path: Path): TableRules {
  const reason = `No entry of the table matches ${path.map(String).join('.')}`;
  // The name is set explicitly, since a minifier would rename the variable.
  const denyAll = Object.defineProperty((): Answer => deny(reason), 'name', { value: 'denyAll' });
  return { declarations: [declare('preAuthorize', denyAll, {}, false)], kind: undefined };
}

function readEntry(pattern: string, value: unknown): Entry {
  const where = `secureObject entry "${pattern}"`;
  const entry = { pattern: new Pattern(pattern), kind: undefined };
  if (value === 'public') return { ...entry, declarations: [] };
  if (isRule(value)) return { ...entry, declarations: [declare('preAuthorize', value, {}, false)] };
  if (!isRecord(value))
    throwConfigError(where, value, "Give a rule, an object of checks, or 'public'.");
  const { returns, ...checks } = value;
  const words = Object.keys(KINDS) as Returns[];
  const kind =
    returns === undefined ? undefined : KINDS[choice(`${where} returns`, returns, words)];
  return { ...entry, declarations: declareAll(where, checks, true), kind };
}

function unmatched({ text }: Pattern, target: object): ConfigurationError {
  const methods = [target, prototypeOfClass(target) ?? {}].flatMap((each) => [
    ...membersOf(each).keys(),
  ]);
  const fix = `Correct or remove it. The methods are: ${methods.map(String).join(', ')}.`;
  return new ConfigurationError('secureObject table', `"${text}", which matches no method`, fix);
}

/** A table of rules, every entry of which matches a method of its target. */
export class Table {
  private readonly entries: readonly Entry[];
  /** Patterns for a class's namespaces. They cannot be checked until there is an instance. */
  private unconfirmed: readonly Pattern[];

  constructor(table: unknown, target: object) {
    if (!isRecord(table) || isRule(table)) {
      throwConfigError(
        'secureObject table',
        table,
        'Pass an object of rules by method name or pattern.',
      );
    }
    this.entries = Object.entries(table).map(([pattern, value]) => readEntry(pattern, value));
    this.unconfirmed = this.entries
      .map(({ pattern }) => pattern)
      .filter((each) => !each.fits(target));
    const isClass = prototypeOfClass(target) !== undefined;
    const wrong = this.unconfirmed.find(({ segments }) => !isClass || segments.length === 1);
    if (wrong) throw unmatched(wrong, target);
  }

  /**
   * Throws if a pattern that matched nothing in the class matches nothing in this instance either.
   */
  checkInstance(instance: object): void {
    const wrong = this.unconfirmed.find((pattern) => {
      const [first = ''] = pattern.segments;
      // A field may be filled in later, once there is a connection.
      const empty = first in instance && !Reflect.get(instance, first);
      return !empty && !pattern.fits(instance);
    });
    if (wrong) throw unmatched(wrong, instance);
    this.unconfirmed = [];
  }

  /** Whether there are dotted entries, and each of them names a method of this object too. */
  fitsNamespacesOf(other: object): boolean {
    const dotted = this.entries.filter(({ pattern }) => pattern.segments.length > 1);
    return dotted.length > 0 && dotted.every(({ pattern }) => pattern.fits(other));
  }

  /** Whether some entry names a method inside this namespace. */
  reaches(path: Path): boolean {
    return this.entries.some(({ pattern }) => pattern.reaches(path));
  }

  /** The paths of the object's namespaces in which some entry names a method. */
  namespacesIn(holder: object): Path[] {
    return this.entries.flatMap(({ pattern }) => pattern.namespacesIn(holder));
  }

  rulesFor(path: Path): TableRules {
    const matching = this.entries.filter(({ pattern }) => pattern.matches(path));
    if (matching.length === 0) return unlisted(path);
    const exact = matching.find(({ pattern }) => !pattern.text.includes('*'));
    if (exact?.declarations.length === 0) return { declarations: [], kind: undefined };
    // Patterns combine with an exact entry as a class's rules do with a method's.
    const patterns = matching.filter((entry) => entry !== exact);
    return {
      declarations: narrow(
        patterns.flatMap((entry) => entry.declarations),
        exact?.declarations ?? [],
      ),
      kind: exact?.kind ?? patterns.findLast((entry) => entry.kind)?.kind,
    };
  }
}
