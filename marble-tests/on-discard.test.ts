import { Subject } from 'rxjs';
import { scriptedAuthorizer } from 'stream-authz/testing';
import { denied, spec } from './both-kinds.js';
import { diagramsOf, ruleFailed } from './diagram.js';

const diagram = diagramsOf({
  guard: (source, { postFilter, backend, onDiscard }) =>
    source.pipe(postFilter(backend.each, { onDiscard })),
});

diagram('a stream that completes discards nothing, not even a denial', {
  source: '-a-d---|',
  window: '^------!',
  output: '---a---|',
  unsent: '',
});

diagram('an empty source has nothing to discard', {
  source: '--|',
  window: '^-!',
  output: '--|',
  unsent: '',
});

diagram('a stream that never ends discards nothing', {
  source: '-a',
  window: '^',
  output: '---a',
  unsent: '',
});

diagram("a source's error waits for the answers, so nothing is discarded", {
  source: '-a#',
  window: '^-!',
  output: '---(a#)',
  unsent: '',
});

diagram('it gets the element whose rule threw, and those behind it', {
  script: { latencyMs: 4 },
  source: '-atb---c|',
  window: '^----!',
  output: '-----(a#)',
  unsent: '-----(tb)',
  error: ruleFailed,
});

diagram('unsubscribing gives it, in order, what is undecided or waits for its turn', {
  script: { latencyMs: [9, 1] },
  source: '-ab----c|',
  cancel: '^----!',
  window: '^----!',
  output: '',
  unsent: '-----(ab)',
});

diagram('it does not get what postAuthorize denies, but what came behind that', {
  guard: (source, { postAuthorize, backend, onDiscard }) =>
    source.pipe(postAuthorize(backend.each, { onDiscard })),
  source: '-da--b|',
  window: '^--!',
  output: '---#',
  unsent: '---a',
  error: denied,
});

diagramsOf<string[]>({
  guard: (source, { postFilter, backend, onDiscard }) =>
    source.pipe(postFilter(backend.each, { each: true, onDiscard })),
})('under each it gets a whole element, with its denied members', {
  script: { silentOn: 5 },
  inputs: { p: ['a', 'd'], q: ['a', 'd', 'b'] },
  outputs: { p: ['a'] },
  source: '-p--q',
  cancel: '^-------!',
  window: '^-------!',
  output: '---p',
  unsent: '--------q',
});

for (const [whenDenied, unsent] of [
  ['pause', '-----a-----------c'],
  ['drop', ' -----------------c'],
] as const) {
  spec(
    `under whenDenied '${whenDenied}', it gets ${unsent.replace(/\W/g, '')}`,
    ({ hot, signals, whileAuthorized, expectStream }) => {
      const answers = [true, false, true];
      const allow = () => answers.shift() ?? true;
      const { each } = scriptedAuthorizer<undefined>({ allow, latencyMs: [0, 3], silentOn: 4 });
      const discarded = new Subject();
      const recheck = signals('--r----r-----r');
      const source = hot('     ---a-------b---c');
      const cancel = '         ^----------------!';
      const output = '         -----------b';

      const options = { recheck, whenDenied, onDiscard: discarded.next.bind(discarded) };
      expectStream(source.pipe(whileAuthorized(each, options)), cancel).toBe(output);
      expectStream(discarded).toBe(unsent);
    },
  );
}
