// Runs a batched filter in virtual time, and prints what happened as docs/batching.svg.
import type { Observable } from 'rxjs';
import { TestScheduler } from 'rxjs/testing';
import { postFilter } from 'stream-authz/rxjs';
import { assertMarbles, scriptedAuthorizer } from 'stream-authz/testing';

const ALLOWED = ['a', 'c', 'd', 'f', 'g'];
const LATENCIES = [9, 3, 3];

const scheduler = new TestScheduler(assertMarbles);
const backend = scriptedAuthorizer({ allow: ALLOWED, latencyMs: LATENCIES });

function record(stream: Observable<string>): { time: number; value: string }[] {
  const marks: { time: number; value: string }[] = [];
  stream.subscribe((value) => marks.push({ time: scheduler.now(), value }));
  return marks;
}

const [input, output] = scheduler.run(({ cold }) => {
  const source = cold('-abc-def-----g---------|');
  return [
    record(source),
    record(source.pipe(postFilter(backend.bulk({ maxSize: 3, maxWaitMs: 4 })))),
  ] as const;
});

const xOf = (time: number): number => 100 + time * 30;
const text = (x: number, y: number, words: string, anchor = 'middle'): string =>
  `<text x="${x}" y="${y + 5}" text-anchor="${anchor}">${words}</text>`;

/** One line of marbles. Those of one moment stand side by side. */
function line(label: string, y: number, marks: typeof input): string[] {
  const marbles = marks.map(({ time, value }, index) => {
    const x = xOf(time) + 25 * (index - marks.findIndex((mark) => mark.time === time));
    const fill = ALLOWED.includes(value) ? '#bfe3c6' : '#f3c4bf';
    return `<circle cx="${x}" cy="${y}" r="12" fill="${fill}" stroke="#445"/>${text(x, y, value)}`;
  });
  return [
    text(16, y, label, 'start'),
    `<path d="M100 ${y}H790l-8 -4m8 4l-8 4" stroke="#445" fill="none"/>`,
    ...marbles,
  ];
}

const calls = backend.calls.map(({ time, elements }, index) => {
  const [from, to, y] = [xOf(time), xOf(time + (LATENCIES[index] ?? 0)), 74 + (index % 2) * 30];
  const bar = `<rect x="${from}" y="${y - 12}" width="${to - from}" height="24" rx="4" fill="#d8e6f5" stroke="#445"/>`;
  return bar + text((from + to) / 2, y, elements.join(' '));
});

console.log(
  [
    '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 800 180" font-family="sans-serif" font-size="14">',
    '<rect width="100%" height="100%" fill="#fff"/>',
    ...line('source', 28, input),
    text(16, 89, 'bulk calls', 'start'),
    ...calls,
    ...line('delivered', 150, output),
    '</svg>',
  ].join('\n'),
);
