import { types } from 'node:util';
import { isObject, isPlainData } from '../../foundation/type-checks.js';
import { isClass } from '../../foundation/proxy.js';
import { chainOf, prototypeOfClass } from './members.js';

/** The keys that lead from a guarded object to one of its methods or namespaces. */
export type Path = readonly PropertyKey[];

function expressionOf(text: string): RegExp {
  const literals = text.split('*').map((part) => part.replace(/[^\w]/g, '\\$&'));
  return new RegExp(`^${literals.join('.*')}$`, 's');
}

function memberAt(holder: object, key: PropertyKey): unknown {
  try {
    return Reflect.get(holder, key);
  } catch {
    // A getter that needs an instance, or a connection.
    return undefined;
  }
}

/** The members that `text` names, or undefined if a Proxy makes them on demand. */
function membersAt(holder: object, text: string): unknown[] | undefined {
  if (!text.includes('*')) return [memberAt(holder, text)];
  const chain = chainOf(holder);
  if (chain.some((level) => types.isProxy(level) && !isClass(level))) return undefined;
  const expression = expressionOf(text);
  return chain
    .flatMap((level) => Reflect.ownKeys(level))
    .filter((key) => key !== 'constructor' && expression.test(String(key)))
    .map((key) => memberAt(holder, key));
}

function leadsToMethod(holder: unknown, [text, ...rest]: readonly string[]): boolean {
  if (text === undefined) return typeof holder === 'function';
  if (!isObject(holder) || isPlainData(holder)) return false;
  return [holder, prototypeOfClass(holder)].some(
    (each) =>
      each && (membersAt(each, text)?.some((member) => leadsToMethod(member, rest)) ?? true),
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
    if (path.length === 1) return this.whole.test(String(path[0]));
    return path.length === this.segments.length && this.begins(path);
  }

  /** Whether it names something inside this namespace. */
  reaches(path: Path): boolean {
    return path.length < this.segments.length && this.begins(path);
  }

  /** Whether it names, or may name, a method of the target or of its instances. */
  fits(target: object): boolean {
    // The segments are tried first. A client that caches its members by their dotted path would
    // otherwise store a wrong member when the whole text is read as one key.
    return leadsToMethod(target, this.segments) || leadsToMethod(target, [this.text]);
  }

  private begins(path: Path): boolean {
    return path.every((key, index) => this.expressions[index]?.test(String(key)));
  }
}
