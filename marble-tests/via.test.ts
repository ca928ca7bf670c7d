import { not, via } from 'stream-authz';
import { failure } from './both-kinds.js';
import { diagramsOf, ruleFailed } from './diagram.js';

interface Comment {
  issue?: string | null;
}

// A letter is a comment on the issue of that letter. That of `n` is null, and `u`'s is not loaded.
const diagram = diagramsOf<Comment>({
  inputs: {
    a: { issue: 'a' },
    b: { issue: 'b' },
    d: { issue: 'd' },
    t: { issue: 't' },
    n: { issue: null },
    u: {},
  },
  guard: (source, { postFilter, backend }) => source.pipe(postFilter(via('issue', backend.each))),
});

diagram('it asks about the part, and delivers the whole', {
  source: '-a-d-b---|',
  window: '^--------!',
  called: '-a-d-b',
  output: '---a---b-|',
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

diagram("a source's error comes after the grants ahead of it", {
  source: '-da#',
  window: '^--!',
  output: '----(a#)',
});

diagram('an inner rule that throws ends the stream', {
  source: '-a--t-b|',
  window: '^---!',
  output: '---a#',
  error: ruleFailed,
});

diagram('unsubscribing frees the source, and aborts the question', {
  source: '-a-b-a|',
  cancel: '^---!',
  window: '^---!',
  aborts: '----b',
  output: '---a',
});

diagram('a null part is denied without a question', {
  source: '-n-a---|',
  window: '^------!',
  called: '---a',
  output: '-----a-|',
});

diagram('a null part is denied under not too', {
  guard: (source, { postFilter, backend }) =>
    source.pipe(postFilter(not(via('issue', backend.each)))),
  source: '-n-d-a---|',
  window: '^--------!',
  output: '-----d---|',
});

diagram('a part that is not loaded is a failure', {
  source: '-a--u-b|',
  window: '^---!',
  called: '-a',
  output: '---a#',
  error: failure('RULE_FAILED'),
});

diagram('the inner rule still batches', {
  guard: (source, { postFilter, backend }) =>
    source.pipe(postFilter(via('issue', backend.bulk({ maxWaitMs: 4 })))),
  batches: { x: 'adb' },
  source: '-andb-------|',
  window: '^-----------!',
  called: '-----x',
  output: '-------(ab)-|',
});

diagram('a function can find the part', {
  guard: (source, { postFilter, backend }) =>
    source.pipe(postFilter(via(({ issue }: Comment) => issue ?? 'd', backend.each))),
  source: '-u-a---|',
  window: '^------!',
  called: '-d-a',
  output: '-----a-|',
});
