import { bulkByKey } from 'stream-authz';
import { failure } from './both-kinds.js';
import { diagramsOf, ruleFailed } from './diagram.js';

// An element's key is its small letter, so `a` and `A` have one key.
const keyOf = (letter: string): string => letter.toLowerCase();
const pairs = { maxSize: 2, maxWaitMs: 5 };

const diagram = diagramsOf({
  batches: { x: 'ad', y: 'bc' },
  guard: (source, { postFilter, backend }) =>
    source.pipe(postFilter(bulkByKey<string, unknown>(keyOf, backend.byKey, pairs))),
});

diagram('it asks about a batch of keys, and denies those that the reply leaves out', {
  source: '-ad---bc------|',
  window: '^-------------!',
  called: '--x----y',
  output: '----a----(bc)-|',
});

diagram('an empty source completes, and nothing is asked', {
  source: '---|',
  window: '^--!',
  called: '',
  output: '---|',
});

diagram('a source that never ends stays open', {
  source: '-',
  window: '^',
  output: '-',
});

diagram("a source's error comes after the batches ahead of it", {
  source: '-ad-b#',
  window: '^----!',
  called: '--x--b',
  output: '----a--(b#)',
});

diagram('a function that throws fails its whole batch', {
  source: '-ad--bt-c|',
  window: '^-----!',
  output: '----a-#',
  error: ruleFailed,
});

diagram('unsubscribing frees the source, aborts the call and sends no other', {
  script: { latencyMs: 9 },
  source: '-adb---c|',
  cancel: '^----!',
  window: '^----!',
  called: '--x',
  aborts: '-----x',
  output: '',
});

diagram('a repeated key takes no place in a batch, and gets the same answer', {
  source: '-aAad--------|',
  window: '^------------!',
  called: '----x',
  output: '------(aAa)--|',
});

diagram('repeats join a full batch in the tick that filled it', {
  guard: (source, { postFilter, backend }) =>
    source.pipe(postFilter(bulkByKey<string, unknown>(keyOf, backend.byKey, { maxSize: 3 }))),
  batches: { x: 'adb' },
  source: '(aAdabBDc|)',
  window: '(^!)',
  called: '(xc)',
  output: '--(aAabBc|)',
});

diagram('a key is asked about again once its call has left', {
  script: { latencyMs: 4 },
  source: '-ad-A|',
  window: '^----!',
  called: '--x--a',
  output: '------a--(A|)',
});

diagram('the order of the reply does not matter', {
  guard: (source, { postFilter }) =>
    source.pipe(postFilter(bulkByKey(keyOf, () => ['c', 'a'], { maxWaitMs: 5 }))),
  source: '-abc|',
  window: '^---!',
  output: '----(ac|)',
});

diagram("a Map's Error fails only the elements of its key", {
  guard: (source, { postFilter }) =>
    source.pipe(
      postFilter(
        bulkByKey(
          keyOf,
          () =>
            new Map<string, true | Error>([
              ['a', true],
              ['t', ruleFailed.cause],
            ]),
          pairs,
        ),
      ),
    ),
  source: '-at-b|',
  window: '^-!',
  output: '--(a#)',
  error: ruleFailed,
});

diagram('a key of another type in the reply is a failure, and no silent denial', {
  guard: (source, { postFilter }) =>
    source.pipe(postFilter(bulkByKey<string, unknown>(Number, () => ['1'], pairs))),
  inputs: { a: '1', b: '2' },
  source: '-ab--|',
  window: '^-!',
  output: '--#',
  error: failure('MALFORMED_ANSWER'),
});
