/** False on workerd, unless it has the flag `enable_weak_ref`. */
const HAS_WEAK_REFERENCES = typeof FinalizationRegistry !== 'undefined';

/** A reference that lets its value be freed, where the runtime can do that. */
export type Weak<T extends object> = Pick<WeakRef<T>, 'deref'>;

/** Makes such a reference. */
export function weakReferenceTo<T extends object>(value: T): Weak<T> {
  return HAS_WEAK_REFERENCES ? new WeakRef(value) : { deref: () => value };
}

/** A registry that calls `freed`, or undefined where the runtime has none. */
/* @__NO_SIDE_EFFECTS__ */
export function whenFreed<T>(freed: (held: T) => void): FinalizationRegistry<T> | undefined {
  return HAS_WEAK_REFERENCES ? new FinalizationRegistry(freed) : undefined;
}
