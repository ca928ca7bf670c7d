/** The part of reflect-metadata that we use, if the program has loaded it. */
interface MetadataApi {
  getOwnMetadataKeys?(target: object, key?: PropertyKey): unknown[];
  getOwnMetadata(name: unknown, target: object, key?: PropertyKey): unknown;
  defineMetadata(name: unknown, value: unknown, target: object, key?: PropertyKey): void;
}

const api = Reflect as unknown as MetadataApi;

/**
 * Copies reflect-metadata. Otherwise a wrapper would lose what a framework stored on the original,
 * such as its guards.
 */
export function copyMetadata(from: object, to: object, key?: PropertyKey): void {
  for (const name of api.getOwnMetadataKeys?.(from, key) ?? []) {
    api.defineMetadata(name, api.getOwnMetadata(name, from, key), to, key);
  }
}

/** The return type that `emitDecoratorMetadata` recorded for a method. */
export function returnTypeOf(holder: object, key: PropertyKey): unknown {
  return api.getOwnMetadataKeys ? api.getOwnMetadata('design:returntype', holder, key) : undefined;
}
