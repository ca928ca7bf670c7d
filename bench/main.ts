// `npm run bench` prints the figures. With `-- --write` it also puts them, and the chart, in the docs.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readFile, writeFile } from 'node:fs/promises';
import { availableParallelism, cpus, totalmem } from 'node:os';
import { fileURLToPath } from 'node:url';
import { format } from 'prettier';
import { bundleSizes, importTime } from './bundle.js';
import { drawChart } from './chart.js';
import type { Recheck } from './live.js';
import type { Measurements } from './measure.js';
import { ROUNDS, type Ratio } from './race.js';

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
const paged = measure('pages');
ratios.push(...paged.ratios);
for (const name of [
  'fewRecipients',
  'everyRecipient',
  'fewViewers',
  'fewViewersWithOwnKeys',
  'sharedPages',
  'kindsOfTest',
  'generatorOfPages',
  'realCerbos',
  'fewerCalls',
  'onPGlite',
  'instantObservable',
  'instantIterable',
  'decideObservable',
  'decideIterable',
  'topFive',
  'expressions',
  'synchronous',
  'whereInList',
  'whereInReusedList',
  'shortStreams',
  'synchronousSubscribers',
  'whereSubscribers',
  'securedCall',
  'question',
  'synchronousMethod',
  'promisedList',
  'loneElement',
  'repeatedKeys',
  'coalescedQuestions',
  'sharedQuestions',
  'promisedListWithFunction',
  'parentsWithMembers',
  'nestedShapes',
  'flags',
  'tenFields',
  'exportOverHttp',
  'withOpenTelemetry',
  'nestRequests',
  'caslQuestions',
  'eventForSockets',
  'burstForSockets',
  'changeToCopy',
  'burstOfChanges',
  'invalidateByKey',
  'largeChangeForAll',
] as const) {
  ratios.push(...measure(name));
}
const [longer, crowded] = [measure('growth'), measure('subscriberGrowth')];
const [recheck, converge] = measure('liveViews') as [Recheck, Recheck];
const [restart, perViewer] = [measure('restartAndUnshare'), measure('heapPerViewer')];
const [signOut, changed] = [measure('signOutOverPublish'), measure('changedGrowth')];
const building = measure('buildingConditions');
const bundles = await bundleSizes();
const [heap, delay] = [measure('idleHeap'), measure('loneDelay')];

/** A table's cells, and the goal that only the console shows. */
interface Row {
  cells: string[];
  goal?: readonly [goal: string, met: boolean];
}

const times = (ratio: number): string => `${ratio.toFixed(2)}x`;
const goalOf = ({ ratio, goal }: Ratio): Row['goal'] =>
  goal === undefined ? undefined : [`${goal}x`, ratio >= goal];
const fullRow = (row: Ratio): Row => ({
  cells: [row.work, row.against, row.ours, row.theirs, times(row.ratio)],
  goal: goalOf(row),
});
const shortRow = (row: Ratio): Row => ({
  cells: [row.work, row.against, times(row.ratio)],
  goal: goalOf(row),
});
const growthRow = (label: string, { ours, theirs }: { ours: number; theirs: number }): Row => ({
  cells: [label, `${times(ours)} (by hand: ${times(theirs)})`],
  goal: ['12x', ours <= 12],
});
const limitRow = (label: string, ratio: number, goal: number): Row => ({
  cells: [label, times(ratio)],
  goal: [`${goal}x`, ratio <= goal],
});
const sizeRow = (label: string, kb: number, goal: number): Row => ({
  cells: [label, `${kb.toFixed(1)} KB`],
  goal: [`${goal} KB`, kb <= goal],
});
const costOf = ({ calls, events, ms }: Recheck): string =>
  `${ms.toFixed(0)} ms; calls: ${calls}; events: ${events.toLocaleString('en-US')}`;
const shares = shareOfLimit.map((share) => `${Math.round(share * 100)}%`);
const heaps = [heap.push, heap.pull].map((bytes) => `${(bytes / 1024).toFixed(1)} KB`);
const others: Row[] = [
  {
    cells: [
      'Share of the highest possible throughput at 5 ms (RxJS; generator)',
      shares.join('; '),
    ],
  },
  growthRow('Time for 500,000 elements against 50,000, RxJS', longer.push),
  growthRow('The same, generator', longer.pull),
  growthRow('Time for 10,000 subscribers against 1,000', crowded),
  {
    cells: ['Time for a page of 2,000,000 rows against 200,000', times(paged.growth)],
    goal: ['under 1.5x', paged.growth < 1.5],
  },
  {
    cells: ['A usual conditionOf with toSql', `${building.microseconds.toFixed(0)} µs`],
    goal: ['13 µs', building.microseconds <= 13],
  },
  limitRow('Time for the condition of 10,000 CASL rules against 1,000', building.growth, 15),
  {
    cells: ['Heap per idle stream (RxJS; async iterable)', heaps.join('; ')],
    goal: ['under 4 KB', Math.max(heap.push, heap.pull) < 4096],
  },
  {
    cells: ['Delay of a lone element, maxWaitMs 5', `${delay.toFixed(1)} ms`],
    goal: ['7 ms', delay <= 7],
  },
  {
    cells: ['liveView: a recheck of 10,000 entities, one lost', costOf(recheck)],
    goal: ['100 calls, 1 event', recheck.calls === 100 && recheck.events === 1],
  },
  { cells: ['liveView: 1,000 viewers of 20 entities, one lost', costOf(converge)] },
  {
    cells: [
      '2,000 viewers of 200: rows loaded when one is unshared',
      restart.rows.toLocaleString('en-US'),
    ],
    goal: ['2,000', restart.rows <= 2000],
  },
  limitRow(
    "The same: time until all are ready, against the pool's own limit",
    restart.overLimit,
    1.2,
  ),
  sizeRow('The same: heap per viewer, with its session and socket', perViewer / 1024, 50),
  limitRow('Sign-out on another node, against a bare message on Redis', signOut, 3),
  limitRow('changed({ names }) among 10,000 viewers, against 1,000', changed, 1.5),
  limitRow('Time to import the root, against RxJS alone', importTime(), 1.3),
  sizeRow('Minified bundle: AccessDeniedError alone', bundles.errorOnly, 5),
  sizeRow("Minified bundle: the README's example", bundles.readme, 45),
];
const machine = `${availableParallelism()} cores of ${cpus()[0]?.model.trim() ?? 'an unknown processor'}, ${Math.round(totalmem() / 2 ** 30)} GB`;

/** The comparisons that a user feels, which open the page. */
const headlines = [
  'An event for 10 of 10,000 subscribers, fanOut | a bare filter each',
  'An event for 10 of 1,000 subscribers, fanOut | a bare filter each',
  'RxJS, 5 ms a call | bufferTime + concatMap',
  'Generator, 5 ms a call | hand-written generator',
  'Real Cerbos, batches of 50 | one call per element, in turn',
  'A page of 50, 0.1% of 200,000 visible | filtering afterwards',
  'RxJS, synchronous rule | bare filter',
  'Secured async call, hasRole | the same check written in the function',
].map((name) => {
  const row = ratios.find(({ work, against }) => `${work} | ${against}` === name);
  assert.ok(row, `No row is named ${name}`);
  return row;
});

// A row that has a growth is the large size of the row before it.
const pairs = ratios.flatMap((small, index) => {
  const large = ratios[index + 1];
  return large?.growth === undefined ? [] : [{ small, large, growth: large.growth }];
});
const atTwoSizes = pairs.map(({ small, large, growth }): Row => ({
  cells: [
    small.work,
    small.against,
    `${times(small.ratio)}; ${times(large.ratio)}; ${times(growth)}`,
  ],
  goal: [`${small.goal}x; ${large.goal}x`, [small, large].every((row) => goalOf(row)?.[1])],
}));
const shown = new Set([...headlines, ...pairs.flatMap(({ small, large }) => [small, large])]);
const singles = ratios.filter((row) => !shown.has(row));

function report(withGoals: boolean): Promise<string[]> {
  const table = (head: string[], rows: Row[]): string => {
    const titles = withGoals ? [...head, 'Goal'] : head;
    const body = rows.map(({ cells, goal }) =>
      withGoals && goal ? [...cells, `${goal[0]}, ${goal[1] ? 'met' : 'MISSED'}`] : cells,
    );
    const lines = [titles, titles.map(() => '---'), ...body];
    return lines.map((cells) => `| ${cells.join(' | ')} |`).join('\n');
  };
  const head = ['Work', 'Against', 'Ratio'];
  const first = [
    table(['Work', 'Against', 'Ours', 'Theirs', 'Ratio'], headlines.map(fullRow)),
    `Medians of ${ROUNDS} rounds on Node ${process.versions.node}, ${process.platform}, ${machine}.`,
  ];
  const rest = [
    table(head, singles.filter(goalOf).map(shortRow)),
    'With the same number of calls in flight on both sides:',
    table(head, singles.filter((row) => !goalOf(row)).map(shortRow)),
    'At two sizes. Growth is how many times as much one event, element or call costs us at ten times the size:',
    table(['Work', 'Against', 'Ratio; at ten times; growth'], atTwoSizes),
    table(['Measure', 'Result'], others),
  ];
  return Promise.all(
    [first, rest].map((parts) => format(parts.join('\n\n'), { parser: 'markdown' })),
  );
}
console.log((await report(true)).join('\n'));

if (process.argv.includes('--write')) {
  const page = new URL('../docs/performance.md', import.meta.url);
  const [text, [first, figures]] = [await readFile(page, 'utf8'), await report(false)];
  await writeFile(
    page,
    text
      .replace(/(?<=<!-- headlines -->\n).*(?=<!-- \/headlines -->)/s, () => `\n${first}\n`)
      .replace(/(?<=<!-- figures -->\n).*(?=<!-- \/figures -->)/s, () => `\n${figures}\n`),
  );
  await writeFile(new URL('performance.svg', page), drawChart(headlines));
}
