import {
  allOf,
  anyOf,
  authenticationFromClaims,
  authorize,
  cached,
  can,
  createAuthentication,
  deny,
  hasFactor,
  hasRole,
  liveAuthentication,
  not,
  runAs,
  runWith,
} from 'stream-authz';
import { expression } from 'stream-authz/expression';
import { describe, expect, it } from 'vitest';
import { deniedAfter, forBothKinds, misuse, settle, useVirtualTime } from '../support/kinds.js';

const having = (factors) => createAuthentication({ name: 'ann', roles: ['USER'], factors });
const [otp, key] = [hasFactor('otp'), hasFactor('key')];
const fresh = hasFactor('otp', { withinMs: 1000 });
const remembered = (rule) => cached(rule, { key: () => 0, ttlMs: 60_000, max: 10 });

describe('hasFactor', () => {
  useVirtualTime();

  it.each([
    ['just now', () => new Date(), [true, true]],
    ['999 ms ago', () => Date.now() - 999, [true, true]],
    ['1,000 ms ago', () => Date.now() - 1000, [true, false]],
    ['at an unknown time', () => true, [true, false]],
    ['never: undefined', () => undefined, [false, false]],
    ['never: false', () => false, [false, false]],
  ])('judges a factor that was proved %s', async (_, time, expected) => {
    const ask = (rule) => runWith(having({ otp: time() }), () => runAs({}, () => can(rule)));
    expect([await ask(otp), await ask(fresh)]).toEqual(expected);
  });

  it("gains nothing from an issuer's clock that is ahead, or from a prototype", async () => {
    const authentication = having({ otp: Date.now() + 60_000 });
    await settle(1000);
    for (const rule of [fresh, hasFactor('toString')])
      expect(await can(rule, 0, { authentication })).toBe(false);
  });

  it.each([
    [() => having({ otp: Math.floor(Date.now() / 1000) }), /looks like seconds/],
    [() => having({ otp: Date.now() + 3_600_000 }), /in the future/],
    [() => having(['otp']), /Pass an object/],
    [() => having(new Map()), /Pass an object/],
    [() => hasFactor('otp', { within: 5 }), /unknown option/],
    [() => expression("hasFactor('otp', 'key')"), /withinMs/],
  ])('refuses %s', (make, message) => {
    expect(make).toThrow(misuse(message));
  });

  it.each([
    [allOf(hasRole('USER'), otp, hasRole('USER'), key), ['otp', 'key']],
    [anyOf(otp, async () => deny('no'), key, otp), ['otp', 'key']],
    [allOf(async () => true, anyOf(hasRole('ADMIN'), remembered(fresh))), ['otp']],
    [allOf(otp, anyOf(hasRole('USER'), key)), ['otp']],
    [allOf(hasRole('ADMIN'), otp), undefined],
    [allOf(anyOf(otp, hasRole('USER')), hasRole('ADMIN')), undefined],
    [allOf(not(otp), hasRole('ADMIN')), undefined],
    [expression("hasFactor('otp', 1000) and hasRole('USER') and hasFactor('key')"), ['otp', 'key']],
    [expression("hasFactor('otp') or (hasRole('USER') and hasFactor('key'))"), ['otp', 'key']],
    [expression("hasPermission(1, 'pay')", { permission: () => otp }), ['otp']],
    [expression("(hasFactor('otp') or true) and not hasFactor('key') and false"), undefined],
  ])('names what is missing in $description', async (rule, factors) => {
    await expect(authorize(rule, 0, { authentication: having({}) })).rejects.toMatchObject({
      status: 403,
      factors,
    });
  });

  it.each([
    [
      { amr: ['pwd', 'otp'], auth_time: 1.7e9 },
      { pwd: 1.7e12, otp: 1.7e12 },
    ],
    [{ amr: 'otp' }, { otp: true }],
    [{ amr: ['otp', 7, ''], auth_time: '1700000000' }, { otp: true }],
    [{ amr: ['otp'], auth_time: 9e9 }, { otp: true }],
    [{ amr: [{ method: 'totp', timestamp: 1.7e9 }] }, { totp: 1.7e12 }],
    [{ auth_time: 1.7e9 }, undefined],
  ])('reads %j', (claims, factors) => {
    expect(authenticationFromClaims({ sub: 'a', ...claims }).factors).toEqual(factors);
  });
});

forBothKinds('a factor that ages out', ({ source, run, whileAuthorized }) => {
  it.each([
    ['alone', () => fresh, ['otp']],
    ['in an expression', () => expression("hasFactor('otp', 500 + 500)"), ['otp']],
    ['in a question of its own', () => remembered(() => can(fresh)), undefined],
    ['beneath a cache', () => remembered(allOf(async () => true, fresh)), ['otp']],
  ])('ends the streams of a rule that has it %s', async (_, build, factors) => {
    const [input, rule, authentication] = [source(), build(), having({ otp: Date.now() })];
    const start = () => run(whileAuthorized(rule, { authentication })(input.stream));
    const runs = [...(await Promise.all([start(), start()])), await start()];
    await settle(999);
    input.emit('a');
    await settle(1);
    expect(runs).toMatchObject(Array(3).fill(deniedAfter(['a'], { factors })));
  });

  it('holds a stream back until the user steps up again', async () => {
    const [input, authentication] = [source(), liveAuthentication(having({ otp: Date.now() }))];
    const guard = whileAuthorized(fresh, { authentication, whenDenied: 'drop' });
    const result = await run(guard(input.stream), 1000);
    input.emit('dropped');
    await settle();
    authentication.update(having({ otp: Date.now() }));
    input.emit('kept');
    await settle();
    expect(result.values).toEqual(['kept']);
    await result.cancel();
  });

  it('does not count a grant whose factor aged while a later rule was asked', async () => {
    const slow = allOf(fresh, () => new Promise((resolve) => setTimeout(resolve, 2000, true)));
    const input = source();
    const guard = whileAuthorized(slow, { authentication: having({ otp: Date.now() }) });
    expect(await run(guard(input.stream), 2000)).toMatchObject(deniedAfter([]));
    expect(input.opened).toBe(0);
  });
});
