import { subscribeToAudit } from 'stream-authz';
import { onTestFinished } from 'vitest';
import { denied } from './both-kinds.js';
import { diagramsOf, ruleFailed } from './diagram.js';

// A capital is what is left of the list with that letter, and `e` is the empty list.
const diagram = diagramsOf({
  inputs: { p: ['a', 'd'], q: ['b', 'c'], n: ['d'], f: ['b', 't'], e: [] },
  outputs: { P: ['a'], F: ['b'] },
  guard: (source, { postFilter, backend }) => source.pipe(postFilter(backend.each, { each: true })),
});

diagram('it asks about each member, and delivers the granted ones', {
  source: '-p----q-----|',
  window: '^-----------!',
  called: '-(ad)-(bc)',
  output: '---P----q---|',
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

diagram("a source's error comes after the lists ahead of it", {
  source: '-p#',
  window: '^-!',
  output: '---(P#)',
});

diagram('a rule that throws on one member withholds the whole list', {
  source: '-p---f-q|',
  window: '^----!',
  output: '---P-#',
  error: ruleFailed,
});

diagram("unsubscribing frees the source, and aborts every member's question", {
  source: '-p--q--n|',
  cancel: '^----!',
  window: '^----!',
  aborts: '-----(bc)',
  output: '---P',
});

diagram('an empty list needs no answer, and a denied one is delivered empty', {
  source: '-e-n---|',
  window: '^------!',
  called: '---d',
  output: '-e---e-|',
});

diagram('a list waits for its slowest member, and keeps its place', {
  script: { latencyMs: [1, 6, 1] },
  source: '-qp|',
  window: '^--!',
  output: '-------(qP|)',
});

diagram('one batch holds the members of several lists', {
  guard: (source, { postFilter, backend }) =>
    source.pipe(postFilter(backend.bulk({ maxWaitMs: 3 }), { each: true })),
  batches: { x: 'adbc' },
  source: '-pq--------|',
  window: '^----------!',
  called: '----x',
  output: '------(Pq)-|',
});

diagram("under onError 'drop', only the failed member is lost", {
  guard(source, { postFilter, backend }) {
    onTestFinished(subscribeToAudit(() => undefined));
    return source.pipe(postFilter(backend.each, { each: true, onError: 'drop' }));
  },
  source: '-f--q---|',
  window: '^-------!',
  output: '---F--q-|',
});

diagram('postAuthorize needs a grant for every member', {
  guard: (source, { postAuthorize, backend }) =>
    source.pipe(postAuthorize(backend.each, { each: true })),
  source: '-q--p---q|',
  window: '^-----!',
  output: '---q--#',
  error: denied,
});

diagram('each: false judges a list whole', {
  guard: (source, { postFilter }) =>
    source.pipe(postFilter((list) => list.length > 1, { each: false })),
  source: '-p-n-q|',
  window: '^-----!',
  output: '-p---q|',
});

diagram('a list with no each is refused, though the rule grants it', {
  guard: (source, { postFilter, backend }) => source.pipe(postFilter(backend.each)),
  source: '-q---p|',
  window: '^--!',
  output: '---#',
  error: { name: 'ConfigurationError' },
});

diagramsOf({
  inputs: { p: { items: ['a', 'd'], total: 2, raw: ['a', 'd'] } },
  guard: (source, { postFilter, backend }) =>
    source.pipe(postFilter(backend.each, { each: 'items', keep: ['total'] })),
})('with a key, it delivers only that key and those that are kept', {
  outputs: { P: { items: ['a'], total: 2 } },
  source: '-p---|',
  window: '^----!',
  output: '---P-|',
});
