import assert from 'node:assert/strict';
import { runWith } from 'stream-authz';
import { alice, docsOf, type Doc } from './workload.js';

/** Filters the documents, handing each allowed one to `take`. */
export type Contender = (docs: Doc[], take: (doc: Doc) => void) => Promise<unknown>;

// By time and not by count: a few rounds of 10 ms end before the optimizing compiler has.
const WARM_UP_MS = 2000;
export const ROUNDS = 11;

export function median(values: readonly number[]): number {
  return values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)] ?? NaN;
}

async function time(name: string, contender: Contender, docs: Doc[]): Promise<number> {
  const received = new Int32Array(docs.length);
  let count = 0;
  // No collection is forced here: that would throw away every contender's optimized code.
  const start = performance.now();
  await runWith(alice, () => contender(docs, ({ id }) => (received[count++] = id)));
  const elapsed = performance.now() - start;

  const ids = received.subarray(0, count);
  if (name.includes('unordered')) ids.sort();
  assert.ok(
    count === docs.length / 2 && ids.every((id, index) => id === index * 2),
    `${name} gave a wrong output`,
  );
  return elapsed;
}

/** Each contender's median time in milliseconds. They take turns, each round starting with the next. */
export async function race<Name extends string>(
  size: number | ((name: string) => number),
  contenders: Record<Name, Contender>,
): Promise<Record<Name, number>> {
  const sizeOf = typeof size === 'number' ? () => size : size;
  const sizes = new Set(Object.keys(contenders).map(sizeOf));
  const inputs = new Map([...sizes].map((length) => [length, docsOf(length)]));
  const entries = Object.entries<Contender>(contenders).map(([name, run]) => ({
    name,
    run,
    docs: inputs.get(sizeOf(name)) ?? [],
    times: [] as number[],
  }));
  for (const start = performance.now(); performance.now() - start < WARM_UP_MS;) {
    for (const { name, run, docs } of entries) await time(name, run, docs);
  }
  for (let round = 0; round < ROUNDS; round++) {
    const first = round % entries.length;
    for (const { name, run, docs, times } of [
      ...entries.slice(first),
      ...entries.slice(0, first),
    ]) {
      times.push(await time(name, run, docs));
    }
  }
  const medians = entries.map(({ name, times }) => [name, median(times)]);
  return Object.fromEntries(medians) as Record<Name, number>;
}

/** The median of each, as they take turns after a warm-up. */
export async function medians(runs: (() => Promise<number>)[], rounds = ROUNDS): Promise<number[]> {
  for (const start = performance.now(); performance.now() - start < WARM_UP_MS;) {
    for (const run of runs) await run();
  }
  const times = runs.map((): number[] => []);
  for (let round = 0; round < rounds; round++) {
    for (const [index, run] of runs.entries()) times[index]?.push(await run());
  }
  return times.map(median);
}

/** One measured comparison. Without a goal it is there to show what overlap alone gains. */
export interface Ratio {
  work: string;
  against: string;
  ours: string;
  theirs: string;
  ratio: number;
  goal?: number;
  /** Our cost for one job, against that at a tenth of the size. */
  growth?: number;
}

const rate = (size: number, ms: number): string =>
  `${Math.round((size / ms) * 1000).toLocaleString('en-US')}/s`;

/** Compares our time with each rival's name, time and goal. */
export function compare(
  work: string,
  size: number,
  oursMs: number,
  rivals: [string, number, number?][],
): Ratio[] {
  return rivals.map(([against, ms, goal]) => ({
    work,
    against,
    goal,
    ours: rate(size, oursMs),
    theirs: rate(size, ms),
    ratio: ms / oursMs,
  }));
}
