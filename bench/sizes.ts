import { compare, medians, type Ratio } from './race.js';

/** Two ways to do one job. Each run does it `count` times, and throws if its output is wrong. */
export interface Pair {
  count: number;
  ours(): unknown;
  theirs(): unknown;
  close?(): unknown;
}

interface Comparison {
  /** The row's name, given the size as text. */
  work: (size: string) => string;
  against: string;
  /** The small size. The large one is ten times that. */
  size: number;
  /** For both sizes, or for each. */
  goal: number | readonly [small: number, large: number];
}

const timed = (run: () => unknown) => async (): Promise<number> => {
  const start = performance.now();
  await run();
  return performance.now() - start;
};

/** Compares a job at a size and at ten times that. The second row says how the cost of one job grew. */
export async function atTwoSizes(
  { work, against, size, goal }: Comparison,
  prepare: (size: number) => Pair | Promise<Pair>,
): Promise<Ratio[]> {
  const rows: Ratio[] = [];
  const costs: number[] = [];
  for (const [index, each] of [size, size * 10].entries()) {
    const pair = await prepare(each);
    const [ours = NaN, theirs = NaN] = await medians([
      timed(() => pair.ours()),
      timed(() => pair.theirs()),
    ]);
    await pair.close?.();
    costs.push(ours / pair.count);
    const wanted = typeof goal === 'number' ? goal : goal[index];
    const name = work(each.toLocaleString('en-US'));
    rows.push(...compare(name, pair.count, ours, [[against, theirs, wanted]]));
  }
  const [small = NaN, large = NaN] = costs;
  return rows.map((row, index) => (index === 1 ? { ...row, growth: large / small } : row));
}
