/**
 * The fields, getters and methods of an object, including inherited ones, but not those that every
 * object has. No getter is run.
 */
export function membersOf(value: object): Map<string | symbol, PropertyDescriptor> {
  const parent = Object.getPrototypeOf(value) as object | null;
  const isRoot = !parent || !Object.getPrototypeOf(parent);
  const members = isRoot ? new Map<string | symbol, PropertyDescriptor>() : membersOf(parent);
  for (const key of Reflect.ownKeys(value)) {
    if (key !== 'constructor') members.set(key, Object.getOwnPropertyDescriptor(value, key) ?? {});
  }
  return members;
}
