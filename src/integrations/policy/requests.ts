import { entryOf } from '../../internals.js';
import type { Question } from './question.js';

/** The limits that decide which questions can share one request. */
export interface RequestLimits {
  /** A question's size in the request, or in the reply if that is larger. */
  bytes?(question: Question): number;
  /** The maximum size of a request. By default a little under gRPC's 4 MiB. */
  readonly maxBytes?: number;
  /**
   * Keys that must have one value within a request. Questions that give a key different values are
   * sent separately.
   */
  consistencyKeys?(question: Question): (readonly [key: string, value: string])[];
  /** Questions share a request only if this gives them the same value. */
  groupOf?(question: Question): unknown;
  /** Whether the engine may fail a whole request over this question. */
  needsOwnRequest?(question: Question): boolean;
}

interface Request {
  readonly seen: Map<string, string>;
  readonly positions: number[];
  bytes: number;
}

/**
 * Splits a batch into requests, each a list of positions in `questions`.
 * Nearly always there is one request.
 */
export function splitIntoRequests(
  questions: readonly Question[],
  limits: RequestLimits,
): number[][] {
  const { maxBytes = 3.5 * 2 ** 20 } = limits;
  const requests: Request[] = [];
  const groups = new Map<unknown, Request[]>();
  questions.forEach((question, position) => {
    const name = limits.needsOwnRequest?.(question) ? question : limits.groupOf?.(question);
    const group = entryOf(groups, name, () => []);
    const consistencyKeys = limits.consistencyKeys?.(question) ?? [];
    const size = limits.bytes?.(question) ?? 0;
    let request = group.find(
      ({ seen, bytes }) =>
        bytes + size <= maxBytes &&
        consistencyKeys.every(([key, value]) => (seen.get(key) ?? value) === value),
    );
    if (!request) {
      request = { seen: new Map(), positions: [], bytes: 0 };
      group.push(request);
      requests.push(request);
    }
    for (const [key, value] of consistencyKeys) request.seen.set(key, value);
    request.positions.push(position);
    request.bytes += size;
  });
  return requests.map(({ positions }) => positions);
}
