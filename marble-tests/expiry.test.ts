import { liveAuthentication, hasRole, permitAll } from 'stream-authz';
import { mockUser, scriptedAuthorizer } from 'stream-authz/testing';
import { batchesOf, denied, spec } from './both-kinds.js';

// Virtual time starts at 0, so expiresAt is a frame.
const expired = { ...denied, status: 401, reason: 'expired' };

for (const operator of [
  'preAuthorize',
  'postAuthorize',
  'postFilter',
  'whileAuthorized',
] as const) {
  spec(
    `${operator} ends an idle stream at expiry`,
    ({ hot, expectStream, expectSubscriptions, ...operators }) => {
      const authentication = mockUser({ expiresAt: 6 });
      // With these options, the four have one signature.
      const guard = operators[operator] as typeof operators.preAuthorize;
      const source = hot('-a-------b|');
      const window = '    ^-----!';
      const output = '    -a----#';

      expectStream(source.pipe(guard(permitAll, { authentication }))).toBe(
        output,
        undefined,
        expired,
      );
      expectSubscriptions(source.subscriptions).toBe(window);
    },
  );
}

spec('a token for 60 days ends after 60 days', ({ hot, preAuthorize, expectStream }) => {
  const authentication = mockUser({ expiresAt: 60 * 24 * 60 * 60 * 1000 });

  expectStream(hot('-').pipe(preAuthorize(permitAll, { authentication }))).toBe(
    '86400m #',
    undefined,
    expired,
  );
});

spec(
  'a refresh leaves no gap, repeat or resubscription',
  ({ hot, signals, postFilter, expectStream, expectSubscriptions }) => {
    const authentication = liveAuthentication(mockUser({ expiresAt: 5 }));
    const refresh = signals('----r');
    const source = hot('     -a-b-c-d-e-f|');
    const window = '         ^---------!';
    const output = '         -a-b-c-d-e#';

    refresh.subscribe(() => authentication.update(mockUser({ expiresAt: 10 })));
    expectStream(source.pipe(postFilter(hasRole('USER'), { authentication }))).toBe(
      output,
      undefined,
      expired,
    );
    expectSubscriptions(source.subscriptions).toBe(window);
  },
);

spec(
  'an update makes whileAuthorized ask again',
  ({ hot, signals, whileAuthorized, expectStream }) => {
    const authentication = liveAuthentication(mockUser());
    const demote = signals('----r');
    const source = hot('    -a-b-c|');
    const output = '        -a-b#';

    demote.subscribe(() => authentication.update(mockUser({ roles: [] })));
    expectStream(source.pipe(whileAuthorized(hasRole('USER'), { authentication }))).toBe(
      output,
      undefined,
      { status: 403 },
    );
  },
);

spec(
  'a revocation discards grants that wait behind a slow batch',
  ({ hot, signals, postFilter, expectStream, expectSubscriptions }) => {
    const authentication = liveAuthentication(mockUser());
    const backend = scriptedAuthorizer({ allow: () => true, latencyMs: [9, 1] });
    const source = hot('    -abcd------|');
    const revoke = signals('-------r');
    const window = '        ^------!';
    const aborts = '        -------x';
    const output = '        -------#';

    revoke.subscribe(() => authentication.revoke('left'));
    const rule = backend.bulk({ maxSize: 2, maxWaitMs: 5 });
    expectStream(source.pipe(postFilter(rule, { authentication }))).toBe(output, undefined, {
      status: 401,
      reason: 'left',
    });
    expectStream(backend.aborts).toBe(aborts, batchesOf({ x: 'ab' }));
    expectSubscriptions(source.subscriptions).toBe(window);
  },
);

spec(
  'a user who has lapsed already starts no source, and gets no fallback',
  ({ cold, preAuthorize, expectStream, expectSubscriptions }) => {
    const revoked = liveAuthentication(mockUser());
    revoked.revoke();
    const source = cold('-a|');

    for (const authentication of [revoked, mockUser({ expiresAt: new Date(0) })]) {
      const guarded = source.pipe(preAuthorize(permitAll, { authentication, onDenied: () => 'x' }));
      expectStream(guarded).toBe('#', undefined, { ...denied, status: 401 });
    }
    expectSubscriptions(source.subscriptions).toBe([]);
  },
);
