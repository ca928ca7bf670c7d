import type { Question } from './question.js';

/** What keeps an engine's questions from sharing one request. */
export interface RequestLimits {
  /** A question's size in the request, or in the reply if that is larger. */
  bytes?(question: Question): number;
  /** The most that one request may hold. By default a little under gRPC's 4 MiB. */
  readonly mostBytes?: number;
  /** Keys with their values. Questions that give one key different values go apart. */
  facts?(question: Question): (readonly [key: string, value: string])[];
  /** Whether the engine may fail a whole request over it, so that it needs one of its own. */
  isAlone?(question: Question): boolean;
}

/** The positions of the questions in each of the requests that a batch needs. It is nearly always one. */
export function splitIntoRequests(
  questions: readonly Question[],
  limits: RequestLimits,
): number[][] {
  const { mostBytes = 3.5 * 2 ** 20 } = limits;
  const requests: { seen: Map<string, string>; positions: number[]; bytes: number }[] = [];
  questions.forEach((question, position) => {
    const company = ['company', limits.isAlone?.(question) ? String(position) : ''] as const;
    const facts = [company, ...(limits.facts?.(question) ?? [])];
    const size = limits.bytes?.(question) ?? 0;
    let request = requests.find(
      ({ seen, bytes }) =>
        bytes + size <= mostBytes &&
        facts.every(([key, value]) => (seen.get(key) ?? value) === value),
    );
    if (!request) requests.push((request = { seen: new Map(), positions: [], bytes: 0 }));
    for (const [key, value] of facts) request.seen.set(key, value);
    request.positions.push(position);
    request.bytes += size;
  });
  return requests.map(({ positions }) => positions);
}
