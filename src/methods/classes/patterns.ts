import { types } from 'node:util';
import { isObject, isPlainData } from '../../foundation/type-checks.js';
import { tryRead } from '../../foundation/properties.js';
import { isClass } from '../../foundation/proxy.js';
import { chainOf, membersOf, prototypeOfClass } from './members.js';

/** The keys that lead from a guarded object to one of its methods or namespaces. */
export type Path = readonly PropertyKey[];

/** The key of a table that stands for a call of the guarded object itself, as in `knex('users')`. */
export const CALL = '()';

/** A symbol has no name, so only a bare `*` matches it. */
const nameOf = (key: PropertyKey | undefined): string => (typeof key === 'string' ? key : '');

function expressionOf(text: string): RegExp {
  const literals = text.split('*').map((part) => part.replace(/[^\w]/g, '\\$&'));
  return new RegExp(`^${literals.join('.*')}$`, 's');
}

/** The keys that `text` names, or undefined if a Proxy makes its members on demand. */
function keysAt(holder: object, text: string): PropertyKey[] | undefined {
  const expression = expressionOf(text);
  if (Array.isArray(holder)) return Object.keys(holder).filter((key) => expression.test(key));
  if (!text.includes('*')) return [text];
  const chain = chainOf(holder);
  if (chain.some((level) => types.isProxy(level) && !isClass(level))) return undefined;
  return chain
    .flatMap((level) => Reflect.ownKeys(level))
    .filter((key) => key !== 'constructor' && expression.test(nameOf(key)));
}

/** Whether the segments lead to a method, a getter or a setter. */
function leadsToMethod(value: unknown, [text, ...rest]: readonly string[]): boolean {
  if (text === undefined) return typeof value === 'function';
  if (!isObject(value) || (isPlainData(value) && !Array.isArray(value))) return false;
  const leadsOn = (holder: object, key: PropertyKey): boolean =>
    leadsToMethod(tryRead(holder, key), rest) || (rest.length === 0 && membersOf(holder).has(key));
  return [value, prototypeOfClass(value)].some(
    (holder) => holder && (keysAt(holder, text)?.some((key) => leadsOn(holder, key)) ?? true),
  );
}

/** The paths from `value` to each object that holds a method which the segments name. */
function pathsToHolders(value: unknown, segments: readonly string[]): Path[] {
  const [text = '', ...rest] = segments;
  if (rest.length === 0) return leadsToMethod(value, segments) ? [[]] : [];
  if (!isObject(value)) return [];
  return (keysAt(value, text) ?? []).flatMap((key) =>
    pathsToHolders(tryRead(value, key), rest).map((path) => [key, ...path]),
  );
}

/**
 * A key of a rule table: a name, in which `*` stands for any characters and `.` enters a namespace.
 */
export class Pattern {
  readonly segments: readonly string[];
  private readonly whole: RegExp;
  private readonly expressions: readonly RegExp[];

  constructor(readonly text: string) {
    this.segments = text.split('.');
    this.whole = expressionOf(text);
    this.expressions = this.segments.map(expressionOf);
  }

  /** Whether the pattern names this method. A method of the root may have dots in its own name. */
  matches(path: Path): boolean {
    if (path.length === 1) return this.whole.test(nameOf(path[0]));
    return path.length === this.segments.length && this.begins(path);
  }

  /** Whether it names something inside this namespace. */
  reaches(path: Path): boolean {
    return path.length < this.segments.length && this.begins(path);
  }

  /** Whether it names, or may name, a method of the target or of its instances. */
  fits(target: object): boolean {
    if (typeof target === 'function' && !isClass(target) && this.matches([CALL])) return true;
    // The segments are tried first. A client that caches its members by their dotted path would
    // otherwise store a wrong member when the whole text is read as one key.
    return leadsToMethod(target, this.segments) || leadsToMethod(target, [this.text]);
  }

  /** The paths of the target's namespaces in which it names a method. */
  namespacesIn(target: object): Path[] {
    return this.segments.length > 1 ? pathsToHolders(target, this.segments) : [];
  }

  private begins(path: Path): boolean {
    return path.every((key, index) => this.expressions[index]?.test(nameOf(key)));
  }
}
