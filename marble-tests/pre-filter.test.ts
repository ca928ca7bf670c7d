import { Subject } from 'rxjs';
import { secure, via } from 'stream-authz';
import { scriptedAuthorizer } from 'stream-authz/testing';
import { batchesOf, promisePushSpec, spec } from './both-kinds.js';
import { broken, diagramsOf, ruleFailed } from './diagram.js';

// The body gives its argument in capitals, so the output shows what the body got.
const diagram = diagramsOf({
  guard(source, { secure, map, backend }) {
    const body = (letters: typeof source) => letters.pipe(map((letter) => letter.toUpperCase()));
    return secure(body, { preFilter: backend.each })(source);
  },
});

diagram('the body gets only the granted elements of a stream', {
  source: '-a-d-b---|',
  window: '^--------!',
  called: '-a-d-b',
  output: '---A---B-|',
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

diagram("the argument's error reaches the body after the grants ahead of it", {
  source: '-a-b#',
  window: '^---!',
  output: '---A-(B#)',
});

diagram('a rule that throws fails the argument', {
  source: '-a--t-b|',
  window: '^---!',
  output: '---A#',
  error: ruleFailed,
});

diagram('unsubscribing frees the argument, and aborts the question', {
  source: '-a-b-c|',
  cancel: '^---!',
  window: '^---!',
  aborts: '----b',
  output: '---A',
});

spec(
  'the body starts when a list has been filtered',
  ({ cold, secure, map, expectStream, expectSubscriptions }) => {
    const backend = scriptedAuthorizer({ allow: ['a', 'c'], latencyMs: 3 });
    const result = cold('   -r|');
    const window = '     ---^-!';
    const output = '     ----y|';

    const save = secure((ids: string[]) => result.pipe(map(() => ids)), {
      preFilter: backend.bulk(),
    });
    expectStream(save(['a', 'b', 'c'])).toBe(output, batchesOf({ y: 'ac' }));
    expectStream(backend.batches).toBe('x', batchesOf({ x: 'abc' }));
    expectSubscriptions(result.subscriptions).toBe(window);
  },
);

spec(
  'unsubscribing while a list is filtered aborts the call, and the body never runs',
  ({ cold, secure, expectStream }) => {
    const backend = scriptedAuthorizer({ allow: ['a'], latencyMs: 3 });
    const bodyGot = new Subject<string[]>();
    const cancel = '^-!';
    const aborts = '--x';

    const save = (ids: string[]) => {
      bodyGot.next(ids);
      return cold('|');
    };
    expectStream(bodyGot).toBe('');
    expectStream(secure(save, { preFilter: backend.bulk() })(['a']), cancel).toBe('');
    expectStream(backend.aborts).toBe(aborts, batchesOf({ x: 'a' }));
  },
);

diagram('a rule that throws on a list keeps the body from running', {
  guard: (source, { secure }) => secure((_ids: string[]) => source, { preFilter: broken })(['a']),
  source: '-a|',
  window: [],
  output: '#',
  error: ruleFailed,
});

diagram('preAuthorize is asked after it', {
  guard: (source, { secure, backend }) =>
    secure((_ids: string[]) => source, {
      preFilter: backend.bulk(),
      preAuthorize: via(([ids]: [string[]]) => ids.join(''), backend.each),
    })(['d', 'a']),
  batches: { x: 'da' },
  source: '    -b|',
  window: '----^-!',
  called: 'x-a',
  output: '-----b|',
});

promisePushSpec(
  'an async function gets the filtered argument that it names',
  ({ expectStream }) => {
    const { each } = scriptedAuthorizer({ allow: ['b'], latencyMs: 2 });
    const body = async (tags: string[], ids: string[]) => [...tags, ...ids];

    const save = secure(body, { preFilter: { rule: each, argument: 1 } });
    expectStream(save(['t'], ['a', 'b'])).toBe('--(x|)', batchesOf({ x: 'tb' }));
  },
);
