// Answers that were true when they were asked for, and are not when they arrive.
import { BehaviorSubject, finalize, Subject } from 'rxjs';
import { allOf, can, createAuthentication, denyAll, hasFactor, permitAll } from 'stream-authz';
import { expect, it, vi } from 'vitest';
import { deferred, deniedAfter, forBothKinds, kinds, settle } from '../support/kinds.js';

forBothKinds('a late grant', ({ source, from, consume, postAuthorize, whileAuthorized }) => {
  it.each([10, 20])('counts for nothing at %i ms, if its factor lasts for 10', async (ms) => {
    const authentication = createAuthentication({ name: 'ann', factors: { otp: Date.now() } });
    const [answer, input] = [deferred(), source()];
    const rule = allOf(hasFactor('otp', { withinMs: 10 }), () => answer.promise);
    const run = consume(
      whileAuthorized(rule, { authentication, whenDenied: 'drop' })(input.stream),
    );
    await settle(ms);
    answer.resolve(true);
    await settle();
    input.emit('secret');
    await settle();
    expect([run.values, input.opened]).toEqual([[], 0]);
    await run.cancel();
  });

  it('lets no fallback out after an expiry whose timer is late', async () => {
    const authentication = createAuthentication({ name: 'ann', expiresAt: Date.now() + 1000 });
    const fallback = deferred();
    const run = consume(
      postAuthorize(denyAll, { authentication, onDenied: () => fallback.promise })(from([1])),
    );
    await settle();
    vi.setSystemTime(Date.now() + 1000);
    fallback.resolve('masked');
    await settle();
    expect(run).toMatchObject(deniedAfter([], { status: 401 }));
  });
});

it('gives no answer under a signal that has aborted, however quick the rule', async () => {
  const signal = AbortSignal.abort(new Error('gone'));
  await expect(can(permitAll, undefined, { signal })).rejects.toBe(signal.reason);
});

it("delivers nothing that the program's own abort listener emits", () => {
  const [request, events] = [new AbortController(), new Subject()];
  request.signal.addEventListener('abort', () => events.next('late'));
  const run = kinds[0].consume(kinds[0].postFilter(permitAll, { signal: request.signal })(events));
  request.abort('gone');
  expect(run).toMatchObject({ values: [], errors: ['gone'] });
});

it("keeps one subscription when a paused source's teardown brings the grant back", () => {
  const [{ consume, whileAuthorized }] = kinds;
  const [events, recheck, onChange] = [new Subject(), new BehaviorSubject(true), vi.fn()];
  let regrants = 1;
  const source = events.pipe(finalize(() => regrants-- > 0 && recheck.next(true)));
  const options = { recheck, onChange, whenDenied: 'pause' };
  const run = consume(whileAuthorized(() => recheck.value, options)(source));
  for (const granted of [false, false, true]) recheck.next(granted);
  events.next('once');
  run.cancel();
  expect([run.values, events.observed, onChange.mock.calls.map(([granted]) => granted)]).toEqual([
    ['once'],
    false,
    [true, false, true],
  ]);
});
