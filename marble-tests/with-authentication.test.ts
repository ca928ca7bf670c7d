import { currentAuthentication, liveAuthentication, permitAll, runWith } from 'stream-authz';
import { mockUser, scriptedAuthorizer } from 'stream-authz/testing';
import { denied, pushSpec, spec } from './both-kinds.js';
import { diagramsOf, ruleFailed } from './diagram.js';

const [alice, bob] = [mockUser('alice'), mockUser('bob')];

const diagram = diagramsOf({
  guard: (source, { postFilter, withAuthentication, backend }) =>
    source.pipe(postFilter(backend.each), withAuthentication(alice)),
});

diagram('a check ahead of it judges its user', {
  script: { allow: { alice: ['a'], anonymous: ['b'] } },
  source: '-a-b---|',
  window: '^------!',
  output: '---a---|',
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

diagram("a source's error is passed on", {
  source: '-a---#',
  window: '^----!',
  output: '---a-#',
});

diagram('the failure of a rule ahead of it is passed on', {
  source: '-t-a|',
  window: '^!',
  output: '-#',
  error: ruleFailed,
});

diagram('unsubscribing reaches the check ahead of it', {
  source: '-a-b|',
  cancel: '^-!',
  window: '^-!',
  aborts: '--a',
  output: '',
});

spec(
  'two users on one hot source are each judged as themselves',
  ({ hot, postFilter, expectStream }) => {
    const { each } = scriptedAuthorizer({ allow: { alice: ['a', 'c'], bob: ['b', 'c'] } });
    const source = hot('-a-b-c-|');
    const toAlice = '   -a---c-|';
    const toBob = '     ---b-c-|';

    expectStream(source.pipe(postFilter(each, { authentication: alice }))).toBe(toAlice);
    expectStream(source.pipe(postFilter(each, { authentication: bob }))).toBe(toBob);
  },
);

spec(
  'it changes neither timing nor the subscription',
  ({ cold, withAuthentication, expectStream, expectSubscriptions }) => {
    const source = cold('-a-b-c|');
    const cancel = '     ^---!';
    const output = '     -a-b';

    expectStream(source.pipe(withAuthentication(alice)), cancel).toBe(output);
    expectSubscriptions(source.subscriptions).toBe(cancel);
  },
);

pushSpec('what follows it runs as the owner', ({ hot, map, withAuthentication, expectStream }) => {
  const whoAmI = map(() => currentAuthentication().name);
  const source = hot('-x-x|');
  const output = '    -a-a|';

  expectStream(source.pipe(withAuthentication(alice), whoAmI)).toBe(output, { a: 'alice' });
});

spec('its source runs as its user', ({ hot, map, withAuthentication, expectStream }) => {
  const source = hot('-x-x|');
  const whoAmI = source.pipe(map(() => currentAuthentication().name));

  expectStream(whoAmI.pipe(withAuthentication(alice))).toBe('-a-a|', { a: 'alice' });
  expectStream(whoAmI.pipe(withAuthentication(bob))).toBe('-b-b|', { b: 'bob' });
});

spec(
  "it checks nothing, so a revocation ends a secured function's stream and not this one",
  ({ hot, signals, secure, withAuthentication, expectStream }) => {
    const live = liveAuthentication(alice);
    const revoke = signals('---r');
    const source = hot('    -a---b|');
    const secured = '       -a-#';
    const scoped = '        -a---b|';

    revoke.subscribe(() => live.revoke());
    const follow = secure(() => source, { preAuthorize: permitAll });
    expectStream(runWith(live, follow)).toBe(secured, undefined, denied);
    expectStream(source.pipe(withAuthentication(live))).toBe(scoped);
  },
);
