/** A Map or a WeakMap. */
interface AnyMap<Key, Value> {
  get(key: Key): Value | undefined;
  set(key: Key, value: Value): unknown;
}

/** The map's value for a key. If it has none, `make` gives one, and the map keeps that. */
export function entryOf<Key, Value>(
  map: AnyMap<Key, Value>,
  key: Key,
  make: () => NoInfer<Value>,
): Value {
  let value = map.get(key);
  if (value === undefined) map.set(key, (value = make()));
  return value;
}
