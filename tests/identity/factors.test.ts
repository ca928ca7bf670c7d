import fc from 'fast-check';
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
import { errorResponse } from 'stream-authz/http';
import { describe, expect, it } from 'vitest';
import {
  deniedAfter,
  forBothKinds,
  heavy,
  misuse,
  settle,
  useVirtualTime,
} from '../support/kinds.js';
import { runs } from '../support/properties.js';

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
    [
      { acr: 'gold', amr: ['pwd'], auth_time: 1.7e9 },
      { gold: 1.7e12, pwd: 1.7e12 },
    ],
    [{ acr: 'otp', amr: [{ method: 'otp', timestamp: 1.6e9 }], auth_time: 1.7e9 }, { otp: 1.7e12 }],
    [{ acr: 'otp', amr: [{ method: 'otp', timestamp: 1.6e9 }] }, { otp: 1.6e12 }],
    [{ acr: ['gold'] }, undefined],
    [{ acr: 'gold', auth_time: 5e6 }, { gold: 5e9 }],
  ])('reads %j', (claims, factors) => {
    expect(authenticationFromClaims({ sub: 'a', ...claims }).factors).toEqual(factors);
  });
});

describe('a step-up challenge', () => {
  const tokenWith = (claims) =>
    authenticationFromClaims(
      { sub: 'ann', roles: ['USER'], auth_time: Math.floor(Date.now() / 1000), ...claims },
      { rolesClaim: 'roles' },
    );
  /** The challenge's `acr_values`, or undefined if the token passes. */
  const askedOf = (rule, claims) =>
    authorize(rule, 0, { authentication: tokenWith(claims) }).then(
      () => undefined,
      (error) => {
        const header = errorResponse(error).headers.get('www-authenticate');
        return /acr_values="(.*?)"/.exec(header)?.[1].split(' ') ?? [];
      },
    );
  const sms = hasFactor('sms', { withinMs: 60_000 });
  const permission = () => anyOf(otp, async () => false);

  it.each([
    [sms, ['sms']],
    [anyOf(otp, key), ['otp', 'key']],
    [allOf(otp, key), ['otp']],
    [anyOf(remembered(allOf(otp, key)), sms), ['sms']],
    [anyOf(allOf(otp, hasRole('ADMIN')), key), ['key']],
    [anyOf(hasFactor('two words'), key), ['key']],
    [hasFactor('clé'), []],
    [expression("hasPermission(1, 'pay') or hasFactor('key')", { permission }), ['otp', 'key']],
    [expression("(hasPermission(1, 'pay') or true) and hasFactor('key')", { permission }), ['key']],
    [expression("{hasFactor('otp'), hasFactor('key')} == {true, true}"), ['otp']],
  ])('for $description', async (rule, names) => {
    expect(await askedOf(rule, {})).toEqual(names);
  });

  heavy(
    'offers exactly the factors that are enough, or else leads there one at a time',
    async () => {
      const names = ['a', 'b', 'c', 'd'];
      const { both } = fc.letrec((tie) => ({
        both: fc.oneof(
          { maxDepth: 3 },
          fc.constantFrom(...names).map((name) => [hasFactor(name), `hasFactor('${name}')`]),
          ...[
            [allOf, ' and '],
            [anyOf, ' or '],
          ].map(([combine, word]) =>
            fc
              .array(tie('both'), { minLength: 2, maxLength: 3 })
              .map((parts) => [
                combine(...parts.map(([rule]) => rule)),
                `(${parts.map(([, text]) => text).join(word)})`,
              ]),
          ),
        ),
      }));
      const follow = async (rule, amr) => {
        const asked = await askedOf(rule, { amr });
        if (!asked) return;
        const enough = [];
        for (const acr of names) if (!(await askedOf(rule, { amr, acr }))) enough.push(acr);
        if (enough.length > 0) {
          expect(asked.toSorted()).toEqual(enough);
          return;
        }
        expect(asked).toHaveLength(1);
        expect(amr).not.toContain(asked[0]);
        await follow(rule, [...amr, ...asked]);
      };
      await fc.assert(
        fc.asyncProperty(both, async ([rule, text]) => {
          await follow(rule, []);
          await follow(expression(text), []);
        }),
        runs(200),
      );
    },
  );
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
