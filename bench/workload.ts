import { createAuthentication } from 'stream-authz';

export interface Doc {
  id: number;
  owner: string;
}

/** A permission backend: one answer per document, by position. */
export type Backend = (docs: readonly Doc[]) => Promise<boolean[]>;

export const BATCH = 100;
export const IN_FLIGHT = 4;
export const LATENCY_MS = 5;

export const alice = createAuthentication({ name: 'alice', roles: ['USER'] });

/** Alice owns, and may read, every second document. */
export const docOf = (id: number): Doc => ({ id, owner: id % 2 === 0 ? 'alice' : 'bob' });
export const docsOf = (length: number): Doc[] => Array.from({ length }, (_, id) => docOf(id));
export const isAllowed = (doc: Doc): boolean => doc.owner === 'alice';

export const instant: Backend = async (docs) => docs.map(isAllowed);
export const slow: Backend = (docs) =>
  new Promise((resolve) => setTimeout(resolve, LATENCY_MS, docs.map(isAllowed)));

export async function* generate(docs: readonly Doc[]): AsyncGenerator<Doc> {
  for (const doc of docs) yield doc;
}
