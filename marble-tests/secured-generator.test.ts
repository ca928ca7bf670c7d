import { secure, via } from 'stream-authz';
import { denied, pullSpec } from './both-kinds.js';
import { diagramsOf, ruleFailed } from './diagram.js';

// An async generator that reads the source. It is called for the room `r`.
const diagram = diagramsOf({
  on: pullSpec,
  guard(source, { backend }) {
    async function* follow(_room: string) {
      // Under `pullSpec` the source is an async iterable.
      yield* source as unknown as AsyncIterable<string>;
    }
    return secure(follow, { preAuthorize: via(0, backend.each), postFilter: backend.each })('r');
  },
});

diagram('the body starts after the grant, and its elements are filtered', {
  source: '  -a-d-b---|',
  window: '--^--------!',
  called: 'r--a-d-b',
  output: '-----a---b-|',
});

diagram('an empty result completes', {
  source: '  --|',
  window: '--^-!',
  called: 'r',
  output: '----|',
});

diagram('a result that never ends stays open', {
  source: '  -',
  window: '--^',
  output: '-',
});

diagram("the result's error comes after the grants ahead of it", {
  source: '  -a#',
  window: '--^-!',
  output: '-----(a#)',
});

diagram('a rule that throws ends the stream, and closes the generator at its yield', {
  source: '  -a--t-b|',
  window: '--^---!',
  output: '-----a#',
  error: ruleFailed,
});

// JavaScript closes a generator that is inside an `await` only when it next yields.
diagram('leaving aborts the question at once, and closes the generator at its next yield', {
  source: '  -a-b----c-e|',
  cancel: '^-----!',
  window: '--^-------!',
  aborts: '------b',
  output: '-----a',
});

diagram('unsubscribing before the grant never starts the result', {
  source: '-a|',
  cancel: '^!',
  window: [],
  aborts: '-r',
  output: '',
});

diagram('a denial of the arguments never starts the result', {
  script: { allow: [] },
  source: '-a|',
  window: [],
  called: 'r',
  output: '--#',
  error: denied,
});

diagram('the generator is not run before the first read', {
  source: '     -a---|',
  cancel: '---^',
  window: '-----^----!',
  called: '---r--a',
  output: '--------a-|',
});

diagram('it reads ahead, so that answers overlap', {
  script: { latencyMs: [2, 5] },
  source: '  -abc|',
  window: '--^---!',
  called: 'r--abc',
  output: '--------ab(c|)',
});
