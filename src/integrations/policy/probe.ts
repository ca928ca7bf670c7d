// A query has no element to give to `resource`. So that is called with a stand-in, which shows where each
// attribute comes from. Whatever else it does with the stand-in makes the result worthless.
import { isRecord } from '../../internals.js';

/** What `resource` gives for every element. */
export interface Probed {
  readonly type: unknown;
  readonly scope: unknown;
  readonly policyVersion: unknown;
  /** The field that an attribute's path is a plain copy of. */
  fieldOf(attribute: string): string | undefined;
}

const MARK = '\0probe\0';

function trace(
  resource: (element: never) => unknown,
  keys: readonly string[],
): { result: unknown; paths: Map<unknown, string | undefined> } | undefined {
  const paths = new Map<unknown, string | undefined>();
  const unused = new Set<unknown>();
  const unusable = (): never => {
    throw new TypeError('The stand-in was inspected.');
  };
  const standIn = (path: string | undefined): object => {
    const self: object = new Proxy(path === '' ? {} : () => undefined, {
      get(_, key) {
        unused.delete(self);
        if (key === Symbol.toPrimitive)
          return (hint: string) => (hint === 'number' ? unusable() : MARK);
        if (typeof key === 'symbol') return unusable();
        return standIn(path === undefined ? path : `${path}${path && '.'}${key}`);
      },
      apply: () => (unused.delete(self), standIn(undefined)),
      ownKeys: () => (path === '' ? [...new Set(keys)] : unusable()),
      getOwnPropertyDescriptor: () => ({ enumerable: true, configurable: true }),
      has: unusable,
      getPrototypeOf: unusable,
    });
    paths.set(self, path);
    if (path !== '') unused.add(self);
    return self;
  };
  const use = (value: unknown): void => {
    if (paths.has(value)) unused.delete(value);
    else if (typeof value === 'object' && value !== null) Object.values(value).forEach(use);
  };
  try {
    const result = resource(standIn('') as never);
    use(result);
    // A field that was read and not passed on may have steered the rest.
    return unused.size === 0 && !paths.has(result) ? { result, paths } : undefined;
  } catch {
    return undefined;
  }
}

/** What `resource` gives for an element whose fields are null, or undefined if it then throws. */
function onNulls(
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
 * Undefined unless the type, the scope and the version are the same for every element. `attributes` are
 * the paths that will be asked for. If `resource` gives none, the element stands for them `byDefault`.
 */
export function probe(
  resource: (element: never) => unknown,
  attributes: readonly string[],
  byDefault = false,
): Probed | undefined {
  const keys = attributes.map((path) => path.split('.')[0] as string);
  const { result, paths } = trace(resource, keys) ?? {};
  if (!isRecord(result) || !paths) return undefined;
  const { type, scope, policyVersion } = result;
  const ofNulls = onNulls(resource, keys);
  const varies = (key: string): boolean => {
    const value = result[key];
    return (
      paths.has(value) ||
      (typeof value === 'string' && value.includes(MARK)) ||
      (ofNulls !== undefined && ofNulls[key] !== value)
    );
  };
  if (['type', 'scope', 'policyVersion'].some(varies)) return undefined;

  const fieldOf = (attribute: string): string | undefined => {
    if (result.attributes === undefined) return byDefault ? attribute : undefined;
    let [value, ofNull]: unknown[] = [result.attributes, ofNulls?.attributes];
    const names = attribute.split('.');
    while (!paths.has(value)) {
      const name = names.shift();
      if (name === undefined || !isRecord(value)) return undefined;
      [value, ofNull] = [value[name], isRecord(ofNull) ? ofNull[name] : undefined];
    }
    const path = paths.get(value);
    // `doc.owner ?? 'nobody'` is no plain copy.
    if (path === undefined || (path !== '' && ofNull !== null && ofNull !== undefined))
      return undefined;
    return [path, ...names].filter(Boolean).join('.') || undefined;
  };
  return { type, scope, policyVersion, fieldOf };
}
