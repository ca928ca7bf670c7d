// Safety net. It catches a `resource` whose mapping was not stated, and finds the attributes that are
// plain copies of fields, so that the query is still narrowed. It calls `resource` with a proxy that
// records each field that is read, and then with sample values. Whatever does anything else with a
// field widens the query. It misses a comparison of a destructured field that is also passed on, as
// in `({ kind }) => ({ type: kind === 'a' ? 'A' : 'B', attributes: { kind } })`, since `===` cannot be
// watched. Each row is still judged by the rule. The sound form is the option `mapping`.
import { isRecord } from '../../internals.js';
import type { MappedField, ResourceMapping } from './mapping.js';

type Resource = (element: never) => unknown;

/** What a proxy becomes as a string. It shows which field a string was built from. */
const textOf = (path: string | undefined): string => `\0${path ?? ''}\0`;

/** The values that `??`, `||` and `?:` treat differently from an object. */
const SAMPLES = [null, 0, '', false];

/** One call of `resource`. */
interface Trial {
  readonly result: Record<string, unknown>;
  /** The field of each proxy: `''` for the element, and undefined for the result of a method. */
  readonly paths: Map<unknown, string | undefined>;
  /** Whether a field was read and is not in the result. It may have chosen that result. */
  readonly hasUnusedField: boolean;
}

/** Calls `resource` with a proxy for the element. Returns undefined if it throws. */
function callWithProxy(
  resource: Resource,
  keys: readonly string[],
  sample?: { readonly path: string; readonly value: unknown },
): Trial | undefined {
  const paths = new Map<unknown, string | undefined>();
  const unused = new Set<unknown>();
  const throwUntraceable = (): never => {
    throw new TypeError('The proxy was inspected.');
  };
  const proxyFor = (path: string | undefined): unknown => {
    if (sample && path === sample.path) return sample.value;
    const self: object = new Proxy(path === '' ? {} : () => undefined, {
      get(_, key) {
        unused.delete(self);
        if (key === Symbol.toPrimitive)
          return (hint: string) => (hint === 'number' ? throwUntraceable() : textOf(path));
        if (typeof key === 'symbol') return throwUntraceable();
        if (key === 'toString' && path) return (radix: unknown) => textOf(radix ? undefined : path);
        return proxyFor(path === undefined ? path : `${path}${path && '.'}${key}`);
      },
      apply: () => (unused.delete(self), proxyFor(undefined)),
      ownKeys: () => (path === '' ? [...new Set(keys)] : throwUntraceable()),
      getOwnPropertyDescriptor: () => ({ enumerable: true, configurable: true }),
      has: throwUntraceable,
      getPrototypeOf: throwUntraceable,
    });
    paths.set(self, path);
    if (path !== '') unused.add(self);
    return self;
  };
  const markUsed = (value: unknown): void => {
    if (paths.has(value)) unused.delete(value);
    else if (typeof value === 'object' && value !== null) Object.values(value).forEach(markUsed);
  };
  try {
    const result = resource(proxyFor('') as never);
    if (paths.has(result) || !isRecord(result)) return undefined;
    markUsed(result);
    return { result, paths, hasUnusedField: unused.size > 0 };
  } catch {
    return undefined;
  }
}

/** Follows an attribute's path until it meets a proxy. `rest` is what is left of the path. */
function attributeIn({ result, paths }: Trial, path: string): { value: unknown; rest: string[] } {
  let value = result.attributes;
  const rest = path.split('.');
  while (rest.length > 0 && !paths.has(value) && isRecord(value))
    value = value[rest.shift() as string];
  return { value, rest };
}

/** Whether the type, the scope and the policy version are the same in both, and come from no field. */
function haveFixedType(first: Trial, other: Trial): boolean {
  return ['type', 'scope', 'policyVersion'].every((key) => {
    const value = first.result[key];
    const isFromField =
      first.paths.has(value) || (typeof value === 'string' && value.includes('\0'));
    return !isFromField && other.result[key] === value;
  });
}

/**
 * Finds how `resource` maps fields to attributes. Returns undefined unless the type, the scope and
 * the policy version are the same for every element. `attributes` are the paths that `fieldOf` will
 * be asked for. With `elementIsDefault`, the element serves as the attributes if `resource` gives
 * none, as in CASL.
 */
export function probe(
  resource: Resource,
  attributes: readonly string[],
  elementIsDefault = false,
): ResourceMapping | undefined {
  const keys = attributes.map((path) => path.split('.')[0] as string);
  const first = callWithProxy(resource, keys);
  if (!first || first.hasUnusedField) return undefined;
  const fieldsRead = new Set([...first.paths.values()].flatMap((path) => path || []));
  // If `resource` throws on a sample, the rule fails on such a row, which needs no selecting.
  const sampled = [...fieldsRead].flatMap((path) =>
    SAMPLES.flatMap((value) => {
      const trial = callWithProxy(resource, keys, { path, value });
      return trial ? { path, value, trial } : [];
    }),
  );
  if (![first, ...sampled.map(({ trial }) => trial)].every((each) => haveFixedType(first, each)))
    return undefined;

  const fieldOf = (attribute: string): MappedField | undefined => {
    if (first.result.attributes === undefined)
      return elementIsDefault ? { name: attribute, whenNull: 'null or missing' } : undefined;
    const { value, rest } = attributeIn(first, attribute);
    const source = first.paths.get(value);
    if (source === undefined || (source === '' && rest.length === 0)) return undefined;
    let whenNull: MappedField['whenNull'] = 'null or missing';
    for (const { path, value: sample, trial } of sampled) {
      const found = attributeIn(trial, attribute).value;
      const isNullOnTheWay = `${source}.`.startsWith(`${path}.`) && sample === null;
      if (isNullOnTheWay && found === undefined) whenNull = 'missing';
      else if (path === source || isNullOnTheWay) {
        if (found !== sample) return undefined;
      } else if (!source.startsWith(`${path}.`) && trial.paths.get(found) !== source) {
        // The attribute depends on another field too.
        if (!path.startsWith(`${source}.`)) return undefined;
      }
    }
    return { name: [source, ...rest].filter(Boolean).join('.'), whenNull };
  };
  const { type, scope, policyVersion, id } = first.result;
  const idField = first.paths.get(id) ?? [...fieldsRead].find((path) => id === textOf(path));
  return { type, scope, policyVersion, id: idField ? { field: idField } : undefined, fieldOf };
}
