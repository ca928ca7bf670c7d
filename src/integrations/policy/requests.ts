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
  /** Whether the engine may fail a whole request over this question. */
  needsOwnRequest?(question: Question): boolean;
}

/**
 * Splits a batch into requests, each a list of positions in `questions`. Nearly always there is one
 * request.
 */
export function splitIntoRequests(
  questions: readonly Question[],
  limits: RequestLimits,
): number[][] {
  const { maxBytes = 3.5 * 2 ** 20 } = limits;
  const requests: { seen: Map<string, string>; positions: number[]; bytes: number }[] = [];
  questions.forEach((question, position) => {
    // A question that needs its own request gives this key a value that no other question has.
    const isolation = [
      'company',
      limits.needsOwnRequest?.(question) ? String(position) : '',
    ] as const;
    const consistencyKeys = [isolation, ...(limits.consistencyKeys?.(question) ?? [])];
    const size = limits.bytes?.(question) ?? 0;
    let request = requests.find(
      ({ seen, bytes }) =>
        bytes + size <= maxBytes &&
        consistencyKeys.every(([key, value]) => (seen.get(key) ?? value) === value),
    );
    if (!request) requests.push((request = { seen: new Map(), positions: [], bytes: 0 }));
    for (const [key, value] of consistencyKeys) request.seen.set(key, value);
    request.positions.push(position);
    request.bytes += size;
  });
  return requests.map(({ positions }) => positions);
}
