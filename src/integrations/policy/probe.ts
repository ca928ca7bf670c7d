// A policy tests attributes, and a query tests fields. The `resource` option maps one to the other,
// but there is no element to call it with when a query is built. So `probe` calls it with a proxy
// that records which field each attribute was read from. If `resource` does anything else with a
// field, such as testing it, the mapping is not trusted, and the rule is not translated.
import { isRecord } from '../../internals.js';

/** The parts of the result of `resource` that are the same for every element. */
export interface ResourceMapping {
  readonly type: unknown;
  readonly scope: unknown;
  readonly policyVersion: unknown;
  /**
   * The element's field that the attribute is an unchanged copy of, or undefined if there is none.
   */
  fieldOf(attribute: string): string | undefined;
}

/** What a proxy becomes as a string. It shows that a string was built from a field. */
const PROXY_TEXT = '\0probe\0';

/**
 * Calls `resource` with a proxy for the element. `paths` maps each proxy to the field that it
 * represents:
 * `''` for the element, and undefined for the result of calling a method.
 */
function callWithProxy(
  resource: (element: never) => unknown,
  keys: readonly string[],
): { result: unknown; paths: Map<unknown, string | undefined> } | undefined {
  const paths = new Map<unknown, string | undefined>();
  const unused = new Set<unknown>();
  const throwUntraceable = (): never => {
    throw new TypeError('The proxy was inspected.');
  };
  const proxyFor = (path: string | undefined): object => {
    const self: object = new Proxy(path === '' ? {} : () => undefined, {
      get(_, key) {
        unused.delete(self);
        if (key === Symbol.toPrimitive)
          return (hint: string) => (hint === 'number' ? throwUntraceable() : PROXY_TEXT);
        if (typeof key === 'symbol') return throwUntraceable();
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
    markUsed(result);
    // A field that was read but is not in the result may have been used in a condition that chose
    // the result.
    return unused.size === 0 && !paths.has(result) ? { result, paths } : undefined;
  } catch {
    return undefined;
  }
}

/** What `resource` gives for an element whose fields are null, or undefined if it then throws. */
function callWithNulls(
  resource: (element: never) => unknown,
  keys: readonly string[],
): Record<string, unknown> | undefined {
  const ownKeys = (): string[] => [...new Set(keys)];
  const getOwnPropertyDescriptor = (): PropertyDescriptor => ({
    enumerable: true,
    configurable: true,
  });
  try {
    return resource(
      new Proxy({}, { get: () => null, ownKeys, getOwnPropertyDescriptor }) as never,
    ) as Record<string, unknown>;
  } catch {
    return undefined;
  }
}

/**
 * Finds how `resource` maps fields to attributes. Returns undefined unless the type, the scope and
 * the policy version are the same for every element. `attributes` are the paths that `fieldOf` will
 * be asked for. With `elementIsDefault`, the element serves as the attributes if `resource` gives
 * none, as in CASL.
 */
export function probe(
  resource: (element: never) => unknown,
  attributes: readonly string[],
  elementIsDefault = false,
): ResourceMapping | undefined {
  const keys = attributes.map((path) => path.split('.')[0] as string);
  const { result, paths } = callWithProxy(resource, keys) ?? {};
  if (!isRecord(result) || !paths) return undefined;
  const { type, scope, policyVersion } = result;
  const resultForNulls = callWithNulls(resource, keys);
  const varies = (key: string): boolean => {
    const value = result[key];
    return (
      paths.has(value) ||
      (typeof value === 'string' && value.includes(PROXY_TEXT)) ||
      (resultForNulls !== undefined && resultForNulls[key] !== value)
    );
  };
  if (['type', 'scope', 'policyVersion'].some(varies)) return undefined;

  const fieldOf = (attribute: string): string | undefined => {
    if (result.attributes === undefined) return elementIsDefault ? attribute : undefined;
    let [value, valueForNull]: unknown[] = [result.attributes, resultForNulls?.attributes];
    const names = attribute.split('.');
    while (!paths.has(value)) {
      const name = names.shift();
      if (name === undefined || !isRecord(value)) return undefined;
      [value, valueForNull] = [
        value[name],
        isRecord(valueForNull) ? valueForNull[name] : undefined,
      ];
    }
    const path = paths.get(value);
    // A copy of a null field is null. `doc.owner ?? 'nobody'` is not, so it is no unchanged copy.
    if (path === undefined || (path !== '' && valueForNull !== null && valueForNull !== undefined))
      return undefined;
    return [path, ...names].filter(Boolean).join('.') || undefined;
  };
  return { type, scope, policyVersion, fieldOf };
}
