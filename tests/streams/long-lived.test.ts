import { BehaviorSubject, firstValueFrom, Subject } from 'rxjs';
import {
  createAuthentication,
  denyAll,
  hasRole,
  liveAuthentication,
  permitAll,
  runWith,
  secure,
} from 'stream-authz';
import * as ix from 'stream-authz/ix';
import { mockUser, scriptedAuthorizer } from 'stream-authz/testing';
import { describe, expect, it, vi } from 'vitest';
import {
  deferred,
  deniedAfter,
  failedAfter,
  forBothKinds,
  kinds,
  misuse,
  settle,
  useVirtualTime,
} from '../support/kinds.js';
import { alice, bob } from '../support/users.js';

const [, pull] = kinds;

it.each([
  [1_800_000_000, /looks like seconds/],
  [3600, /looks like seconds/],
  [new Date(1_800_000_000), /looks like seconds/],
  [new Date(NaN), /not a valid time/],
  [NaN, /not a valid time/],
  [Infinity, /not a valid time/],
  [1.8e15, /not a valid time/],
  ['2030-01-01', /not a valid time/],
  [null, /not a valid time/],
])('refuses expiresAt %o', (expiresAt, message) => {
  expect(() => createAuthentication({ name: 'a', expiresAt })).toThrow(misuse(message));
});

it('refuses an update to another user, or after a revocation', () => {
  const live = liveAuthentication(alice);
  expect(() => live.update(bob)).toThrow(misuse(/another name/));
  expect(() => live.update(live)).toThrow(misuse(/live or runAs/));
  live.revoke();
  expect(() => live.update(alice)).toThrow(misuse(/final/));
  expect(live).toMatchObject({ name: 'alice', authorities: [] });
});

forBothKinds(
  'a lapsed authentication',
  ({ source, run, consume, postFilter, preAuthorize, postAuthorize }) => {
    it('stops delivery and a pending start even if the timer is late', async () => {
      const [input, unstarted, grant] = [source(), source(), deferred()];
      const authentication = mockUser({ expiresAt: Date.now() + 1000 });
      const running = await run(postFilter(permitAll, { authentication })(input.stream));
      const starting = await run(
        preAuthorize(() => grant.promise, { authentication })(unstarted.stream),
      );
      vi.setSystemTime(Date.now() + 1000);
      input.emit(1);
      grant.resolve(true);
      await settle();
      const expired = deniedAfter([], { reason: 'expired' });
      expect([running, starting, unstarted.opened]).toMatchObject([expired, expired, 0]);
    });

    it('does not end early if the timer is early', async () => {
      const result = await run(
        postFilter(permitAll, { authentication: mockUser({ expiresAt: Date.now() + 10 }) })(
          source().stream,
        ),
      );
      vi.setSystemTime(Date.now() - 5);
      await settle(10);
      expect(result.errors).toEqual([]);
      await settle(5);
      expect(result).toMatchObject(deniedAfter([]));
    });

    it('delivers none of the rest of a batch', async () => {
      const [live, input] = [liveAuthentication(alice), source()];
      const rule = scriptedAuthorizer({ allow: () => true, latencyMs: 1 }).bulk();
      const result = consume(postFilter(rule, { authentication: live })(input.stream), () =>
        live.revoke(),
      );
      input.emit(1, 2, 3);
      await settle(10);
      expect(result).toMatchObject(deniedAfter([1], { reason: 'revoked' }));
    });

    it('delivers no fallback once onDenied itself has revoked', async () => {
      const [live, input] = [liveAuthentication(alice), source()];
      const onDenied = () => (live.revoke(), 'mask');
      const result = await run(
        postAuthorize(denyAll, { authentication: live, onDenied })(input.stream),
      );
      input.emit(1);
      await settle();
      expect(result).toMatchObject(deniedAfter([], { status: 401 }));
    });
  },
);

forBothKinds('whileAuthorized', ({ source, run, whileAuthorized }) => {
  it('reports the first answer and each change, and asks once for a replayed signal', async () => {
    const [recheck, onChange] = [new BehaviorSubject(true), vi.fn()];
    const rule = vi.fn(() => recheck.value);
    const result = await run(
      whileAuthorized(rule, { recheck, onChange, whenDenied: 'drop' })(source().stream),
    );
    for (const granted of [true, false, false, true]) recheck.next(granted);
    expect(onChange.mock.calls).toMatchObject([
      [true],
      [false, { name: 'AccessDeniedError' }],
      [true],
    ]);
    expect(rule).toHaveBeenCalledTimes(5);
    await result.cancel();
  });

  it.each([
    ['denies', () => false],
    ['is still open', () => new Promise(() => undefined)],
  ])('lets no grant in after onChange signals a recheck that %s', async (_, second) => {
    const [recheck, input] = [new Subject(), source()];
    const rule = vi.fn(second).mockReturnValueOnce(true);
    const onChange = (granted) => granted && recheck.next();
    const result = await run(
      whileAuthorized(rule, { recheck, onChange, whenDenied: 'drop' })(input.stream),
    );
    expect(input.opened).toBe(0);
    await result.cancel();
  });

  it('refuses to share one iterator of signals between streams', async () => {
    const recheck = pull.source().stream[Symbol.asyncIterator]();
    recheck[Symbol.asyncIterator] = () => recheck;
    const guarded = whileAuthorized(permitAll, { recheck })(source().stream);
    const first = await run(guarded);
    expect(await run(guarded)).toMatchObject(
      failedAfter([], 'RECHECK_FAILED', { cause: misuse(/miss signals/) }),
    );
    await first.cancel();
  });
});

describe('a slow consumer', () => {
  useVirtualTime();

  it.each([
    ['revoked', (live) => live.revoke()],
    ['demoted', (live) => live.update(mockUser({ name: 'alice', roles: [] }))],
  ])('gets none of its waiting grants once %s', async (_, withdraw) => {
    const [live, input] = [liveAuthentication(alice), pull.source()];
    const backend = scriptedAuthorizer({ allow: () => true, latencyMs: [1, 50] });
    const feed = ix.secure(() => input.stream, {
      whileAuthorized: hasRole('USER'),
      postFilter: backend.bulk({ maxSize: 3 }),
    });
    const iterator = runWith(live, feed)[Symbol.asyncIterator]();
    const first = iterator.next();
    input.emit(1, 2, 3, 4, 5, 6);
    await settle(2);
    expect((await first).value).toBe(1);
    withdraw(live);
    expect([backend.calls[1].aborted, input.closed]).toEqual([true, 1]);
    await expect(iterator.next()).rejects.toMatchObject({ name: 'AccessDeniedError' });
  });

  it('gets no Promise result or promised stream after a denial', async () => {
    const [recheck, work] = [new BehaviorSubject(true), deferred()];
    const rules = { whileAuthorized: { rule: () => recheck.value, recheck } };
    const value = secure(async () => work.promise, rules)();
    const element = firstValueFrom(await secure(async () => new Subject(), rules)());
    recheck.next(false);
    work.resolve('secret');
    expect(await Promise.allSettled([value, element])).toMatchObject(
      Array(2).fill({ reason: { status: 401 } }),
    );
  });
});

it("refuses 'pause' on a source that cannot start again", () => {
  const pause = ix.whileAuthorized(permitAll, { whenDenied: 'pause' });
  const generator = pull.from([1])[Symbol.asyncIterator]();
  expect(() => pause(generator)).toThrow(misuse(/only once/));
  expect(() => pause(ix.postFilter(permitAll)(generator))).toThrow(misuse(/only once/));
});
