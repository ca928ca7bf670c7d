import { map as ixMap } from 'ix/asynciterable/operators';
import { isObservable, map, Subject } from 'rxjs';
import { liveAuthentication, permitAll } from 'stream-authz';
import { mockUser, scriptedAuthorizer } from 'stream-authz/testing';
import { batchesOf, denied, failure, pushSpec, spec } from './both-kinds.js';

/** Draws a grant as its element, a denial as the element's capital, and a failure as its code. */
function drawn(decisions) {
  const draw = ({ outcome, value, withheld, error }) =>
    outcome === 'granted' ? value : outcome === 'denied' ? withheld.toUpperCase() : error.code[0];
  return isObservable(decisions)
    ? decisions.pipe(map<never, string>(draw))
    : decisions.pipe(ixMap<never, string>(draw));
}

/** An `onDiscard`, and the marble line of what it gets. */
function discards() {
  const discarded = new Subject();
  return { discarded, onDiscard: (element) => discarded.next(element) };
}

spec('every element has an outcome', ({ cold, decide, expectStream, expectSubscriptions }) => {
  const source = cold('-a-b-c-|');
  const window = '     ^------!';
  const output = '     -a-B-c-|';

  expectStream(drawn(source.pipe(decide((value) => value !== 'b')))).toBe(output);
  expectSubscriptions(source.subscriptions).toBe(window);
});

spec('an empty source has none', ({ cold, decide, expectStream }) => {
  expectStream(cold('--|').pipe(decide(permitAll))).toBe('--|');
});

spec('outcomes keep source order', ({ cold, decide, expectStream }) => {
  const backend = scriptedAuthorizer({ allow: ['a', 'c'], latencyMs: [6, 1, 1] });
  const source = cold('-abc|');
  const output = '     -------(aBc|)';

  expectStream(drawn(source.pipe(decide(backend.each)))).toBe(output);
});

spec('a timeout is an outcome, and the stream goes on', ({ cold, decide, expectStream }) => {
  const backend = scriptedAuthorizer({ allow: () => true, latencyMs: 1, silentOn: 2 });
  const source = cold('-a-b-c-------d-|');
  const output = '     --a-----(Tc)--d|';

  expectStream(drawn(source.pipe(decide(backend.each, { timeoutMs: 5 })))).toBe(output);
});

spec('a failed call fails its own batch alone', ({ cold, decide, expectStream }) => {
  const backend = scriptedAuthorizer({ allow: ['d'], latencyMs: 2, failOn: 1 });
  const source = cold('-ab-----cd------|');
  const asked = '      --x------y';
  const output = '     ----(RR)---(Cd)-|';

  expectStream(drawn(source.pipe(decide(backend.bulk({ maxSize: 2, maxWaitMs: 5 }))))).toBe(output);
  expectStream(backend.batches).toBe(asked, batchesOf({ x: 'ab', y: 'cd' }));
});

spec("a source's error comes after every outcome", ({ cold, decide, expectStream }) => {
  const backend = scriptedAuthorizer({ allow: ['a'], latencyMs: 4 });
  const { discarded, onDiscard } = discards();
  const source = cold('-ab#');
  const output = '     -----a(B#)';

  expectStream(drawn(source.pipe(decide(backend.each, { onDiscard })))).toBe(output);
  expectStream(discarded).toBe('');
});

spec(
  'leaving early discards what is undecided',
  ({ cold, decide, expectStream, expectSubscriptions }) => {
    const backend = scriptedAuthorizer({ allow: () => true, latencyMs: 4 });
    const { discarded, onDiscard } = discards();
    const source = cold('-a--bc---d|');
    const window = '     ^------!';
    const output = '     -----a';
    const returned = '   -------(bc)';

    expectStream(drawn(source.pipe(decide(backend.each, { onDiscard }))), window).toBe(output);
    expectStream(discarded).toBe(returned);
    expectSubscriptions(source.subscriptions).toBe(window);
  },
);

spec(
  'a revocation ends the stream, and discards a grant that waits for its turn',
  ({ cold, signals, decide, expectStream, expectSubscriptions }) => {
    const backend = scriptedAuthorizer({ allow: () => true, latencyMs: [1, 9, 1] });
    const authentication = liveAuthentication(mockUser());
    const { discarded, onDiscard } = discards();
    const revoke = signals('-------r');
    const source = cold('   -a-bc----d|');
    const window = '        ^------!';
    const output = '        --a----#';
    const returned = '      -------(bc)';

    revoke.subscribe(() => authentication.revoke());
    const decisions = source.pipe(decide(backend.each, { authentication, onDiscard }));
    expectStream(drawn(decisions)).toBe(output, undefined, { ...denied, reason: 'revoked' });
    expectStream(discarded).toBe(returned);
    expectSubscriptions(source.subscriptions).toBe(window);
  },
);

spec('an expiry ends the stream', ({ cold, decide, expectStream }) => {
  const authentication = mockUser({ expiresAt: 4 });
  const source = cold('-a----b|');
  const output = '     -a--#';

  const decisions = source.pipe(decide(permitAll, { authentication }));
  expectStream(drawn(decisions)).toBe(output, undefined, { ...denied, reason: 'expired' });
});

pushSpec('a full backlog ends the stream, and is discarded', ({ cold, decide, expectStream }) => {
  const backend = scriptedAuthorizer({ allow: () => true, latencyMs: 50 });
  const { discarded, onDiscard } = discards();
  const source = cold('-a-b-c-d|');
  const output = '     -----#';
  const returned = '   -----(abc)';

  const decisions = source.pipe(decide(backend.each, { maxPending: 2, onDiscard }));
  expectStream(decisions).toBe(output, undefined, failure('BACKLOG_FULL'));
  expectStream(discarded).toBe(returned);
});
