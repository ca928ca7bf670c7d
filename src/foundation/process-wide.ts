/** One value for the whole process, however many copies of the package are loaded. */
/* @__NO_SIDE_EFFECTS__ */
export function processWide<T>(name: string, create: () => T): T {
  const key = Symbol.for(`stream-authz.${name}`);
  if (!(key in globalThis)) Object.defineProperty(globalThis, key, { value: create() });
  return Reflect.get(globalThis, key) as T;
}
