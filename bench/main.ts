// `npm run bench` prints the figures. With `-- --write` it also puts them, and the chart, in the docs.
import { readFile, writeFile } from 'node:fs/promises';
import { availableParallelism, cpus, totalmem } from 'node:os';
import { format } from 'prettier';
import { drawChart } from './chart.js';
import { ROUNDS } from './race.js';
import { fewerCalls, growth, idleHeap, loneDelay } from './scale.js';
import * as throughput from './throughput.js';

const { ratios, shareOfLimit } = await throughput.withLatency();
for (const measure of [
  'instantObservable',
  'instantIterable',
  'synchronous',
  'expressions',
  'realCerbos',
] as const) {
  ratios.push(...(await throughput[measure]()));
}
ratios.push(await fewerCalls());
const [longer, heap, delay] = [await growth(), await idleHeap(), await loneDelay()];

const table = (head: string[], rows: string[][]): string =>
  [head, head.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
const times = (ratio: number): string => `${ratio.toFixed(2)}x`;
const verdict = (goal: string, met: boolean): string => `${goal}, ${met ? 'met' : '**missed**'}`;
const cellsOf = ({ work, against, ours, theirs, ratio, goal }: throughput.Ratio): string[] => [
  ...[work, against, ours, theirs, times(ratio)],
  ...(goal === undefined ? [] : [verdict(`${goal}x`, ratio >= goal)]),
];
const head = ['Work', 'Against', 'Ours', 'Theirs', 'Ratio'];
const both = (values: number[], show: (value: number) => string): string =>
  values.map(show).join('; ');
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
    [
      'Time for 500,000 elements over 50,000 (RxJS; generator)',
      both([longer.push, longer.pull], times),
      'about 10x',
    ],
    ['Time for 10,000 subscribers over 1,000', times(longer.subscribers), 'about 10x'],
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
