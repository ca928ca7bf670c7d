// `npm run bench` prints the figures. With `-- --write` it also puts them, and the chart, in the docs.
import { execFileSync } from 'node:child_process';
import { readFile, writeFile } from 'node:fs/promises';
import { availableParallelism, cpus, totalmem } from 'node:os';
import { fileURLToPath } from 'node:url';
import { format } from 'prettier';
import { drawChart } from './chart.js';
import { ROUNDS } from './race.js';
import type { Measurements } from './measure.js';
import type { Ratio } from './throughput.js';

/** Each comparison gets a process of its own, so that none inherits the compiler's state from another. */
function measure<Name extends keyof Measurements>(
  name: Name,
): Awaited<ReturnType<Measurements[Name]>> {
  const script = fileURLToPath(new URL('measure.ts', import.meta.url));
  const output = execFileSync(process.execPath, ['--expose-gc', '--import', 'tsx', script, name], {
    encoding: 'utf8',
  });
  return JSON.parse(output) as Awaited<ReturnType<Measurements[Name]>>;
}

const { ratios, shareOfLimit } = measure('withLatency');
for (const name of [
  'instantObservable',
  'instantIterable',
  'synchronous',
  'expressions',
  'realCerbos',
] as const) {
  ratios.push(...measure(name));
}
ratios.push(measure('fewerCalls'));
const [longer, heap, delay] = [measure('growth'), measure('idleHeap'), measure('loneDelay')];

const table = (head: string[], rows: string[][]): string =>
  [head, head.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
const times = (ratio: number): string => `${ratio.toFixed(2)}x`;
const verdict = (goal: string, met: boolean): string => `${goal}, ${met ? 'met' : '**missed**'}`;
const cellsOf = ({ work, against, ours, theirs, ratio, goal }: Ratio): string[] => [
  ...[work, against, ours, theirs, times(ratio)],
  ...(goal === undefined ? [] : [verdict(`${goal}x`, ratio >= goal)]),
];
const head = ['Work', 'Against', 'Ours', 'Theirs', 'Ratio'];
const both = (values: number[], show: (value: number) => string): string =>
  values.map(show).join('; ');
const growthRow = (label: string, { ours, theirs }: { ours: number; theirs: number }): string[] => [
  label,
  `${times(ours)} (by hand: ${times(theirs)})`,
  verdict('about 10x: under 15x', ours < 15),
];
const machine = `${availableParallelism()} cores of ${cpus()[0]?.model.trim() ?? 'an unknown processor'}, ${Math.round(totalmem() / 2 ** 30)} GB`;

const report = await format(
  `Medians of ${ROUNDS} rounds on Node ${process.versions.node}, ${process.platform}, ${machine}.

${table([...head, 'Goal'], ratios.filter(({ goal }) => goal !== undefined).map(cellsOf))}

With the same number of calls in flight on both sides:

${table(head, ratios.filter(({ goal }) => goal === undefined).map(cellsOf))}

${table(
  ['Measure', 'Result', 'Goal'],
  [
    [
      'Share of the limit at 5 ms (RxJS; generator)',
      both(shareOfLimit, (share) => `${Math.round(share * 100)}%`),
      '',
    ],
    growthRow('Time for 500,000 elements over 50,000, RxJS', longer.push),
    growthRow('The same, generator', longer.pull),
    growthRow('Time for 10,000 subscribers over 1,000', longer.subscribers),
    [
      'Heap per idle stream (RxJS; async iterable)',
      both([heap.push, heap.pull], (bytes) => `${(bytes / 1024).toFixed(1)} KB`),
      verdict('under 4 KB', Math.max(heap.push, heap.pull) < 4096),
    ],
    ['Delay of a lone element, maxWaitMs 5', `${delay.toFixed(1)} ms`, verdict('7 ms', delay <= 7)],
  ],
)}`,
  { parser: 'markdown' },
);
console.log(report);

if (process.argv.includes('--write')) {
  const page = new URL('../docs/performance.md', import.meta.url);
  const figures = /(?<=<!-- figures -->\n).*(?=<!-- \/figures -->)/s;
  await writeFile(
    page,
    (await readFile(page, 'utf8')).replace(figures, () => `\n${report}\n`),
  );
  await writeFile(new URL('performance.svg', page), drawChart(ratios));
}
