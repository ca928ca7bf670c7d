// Functions whose kind of result is not known before they run, and which are checked at the call.
import { Subject } from 'rxjs';
import { denyAll, permitAll, secure, secureObject } from 'stream-authz';
import { describe, expect, it, vi } from 'vitest';
import { deferred, misuse } from '../support/kinds.js';

const guarded = (call, rules) => secureObject({ call: () => call() }, { call: rules }).call;

describe('whileAuthorized on a plain function', () => {
  it('runs the body only after a grant', () => {
    const body = vi.fn(() => 7);
    expect(guarded(body, { whileAuthorized: denyAll })).toThrow('denied');
    expect(guarded(body, { whileAuthorized: async () => true })).toThrow(misuse(/awaited/));
    expect(guarded(body, { whileAuthorized: { rule: denyAll, onDenied: () => 0 } })()).toBe(0);
    expect(body).not.toHaveBeenCalled();
    expect(guarded(body, { whileAuthorized: permitAll })()).toBe(7);
  });

  it.each([{}, { postAuthorize: permitAll }])(
    'withholds a promised result after a later denial: %#',
    async (rules) => {
      const [result, recheck] = [deferred(), new Subject()];
      let isGranted = true;
      const whileAuthorized = { rule: () => isGranted, recheck };
      const outcome = guarded(() => result.promise, { whileAuthorized, ...rules })();
      isGranted = false;
      recheck.next();
      result.resolve('secret');
      await expect(outcome).rejects.toMatchObject({ status: 401 });
    },
  );
});

it("still checks and shapes what postAuthorize's onDenied gives", () => {
  const postAuthorize = { rule: denyAll, onDenied: (_, row) => ({ ...row, title: 'Hidden' }) };
  const find = guarded(() => ({ title: 'Plan', notes: 'secret' }), {
    postAuthorize,
    filterFields: { title: true },
  });
  expect(find()).toEqual({ title: 'Hidden' });
});

it('does not let a rule change the arguments that the body gets', () => {
  const change = (args) => Reflect.set(args, 0, 'other') || true;
  for (const rules of [change, { preAuthorize: change, postAuthorize: permitAll }]) {
    const { echo } = secureObject({ echo: (id) => id }, { echo: rules });
    expect(echo('mine')).toBe('mine');
  }
});

it.each([
  ['at once', denyAll],
  ['later', async () => false],
])("gives preAuthorize's fallback in place of an async body, when denied %s", async (_, rule) => {
  const [body, laterRule] = [vi.fn(), vi.fn(() => true)];
  const preAuthorize = { rule, onDenied: () => 'fallback' };
  const find = secure(async () => body(), { preAuthorize, postAuthorize: laterRule });
  expect(await find()).toBe('fallback');
  expect([body.mock.calls, laterRule.mock.calls]).toEqual([[], []]);
});
