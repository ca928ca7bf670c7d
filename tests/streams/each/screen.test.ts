import { PassThrough } from 'node:stream';
import { of } from 'rxjs';
import {
  AccessDeniedError,
  anyOf,
  authorize,
  bulk,
  can,
  explain,
  hasRole,
  permitAll,
  PostAuthorize,
  secure,
  secureObject,
} from 'stream-authz';
import { expression } from 'stream-authz/expression';
import { describe, expect, it } from 'vitest';
import { decorated } from '../../support/decorate.js';
import {
  deniedAfter,
  ended,
  failedAfter,
  forBothKinds,
  misuse,
  settle,
} from '../../support/kinds.js';

const [open, sealed] = [{ id: 1 }, { id: 2, sealed: true }];
const isOpen = (doc) => !doc.sealed;
const rules = [isOpen, async (doc) => isOpen(doc), bulk(async (docs) => docs.map(isOpen))];
const holders = Object.entries({
  array: [sealed],
  Set: new Set([sealed]),
  Map: new Map([[2, sealed]]),
  iterable: { [Symbol.iterator]: () => [sealed].values() },
  Observable: of(sealed),
  'async iterable': { [Symbol.asyncIterator]: () => undefined },
});
const [needsEach, needsAwait] = [misuse(/each: false/), misuse(/Promise.*Await/)];

forBothKinds('an element that holds others', (kind) => {
  const { source, from, run, postFilter, postAuthorize, liveView } = kind;

  it.each(holders)('is refused in its turn, and frees the source: %s', async (_, holder) => {
    for (const rule of [...rules, () => false]) {
      const input = source();
      const result = await run(postFilter(rule, { onError: 'drop' })(input.stream));
      input.emit(holder, open);
      await settle(10);
      expect([result.values, result.errors, input.closed]).toEqual([[], [needsEach], 1]);
    }
    for (const rule of rules) {
      const result = await run(postAuthorize(rule)(from([open, holder])), 10);
      expect([result.values, result.errors]).toEqual([[open], [needsEach]]);
    }
  });

  it.each(holders)(
    'is judged whole under each: false, or a rule about the user: %s',
    async (_, holder) => {
      const aboutUser = [permitAll, anyOf(hasRole('A'), expression("authentication.name != 'x'"))];
      for (const operator of [postFilter, postAuthorize]) {
        const all = [
          operator((it) => it === holder, { each: false }),
          ...aboutUser.map((rule) => operator(rule)),
        ];
        for (const each of all)
          expect(await run(each(from([holder])))).toMatchObject(ended([holder]));
      }
    },
  );

  it.each(['filterObject?.sealed == null', 'getReturnObject() != null', '@docs.ok(#root)', 'ok()'])(
    'is refused under an expression that can read it: %s',
    async (text) => {
      const functions = { ok: () => true };
      const rule = expression(text, { beans: { docs: functions }, functions });
      expect((await run(postFilter(rule)(from([[sealed]])))).errors).toEqual([needsEach]);
    },
  );

  it('does not include text, bytes or a socket', async () => {
    const values = ['text', Buffer.from('a'), new Float32Array(1), new PassThrough(), new Date(5)];
    expect((await run(postFilter(isOpen)(from(values)))).values).toEqual(values);
  });

  it('is refused as a member, and so is a Promise', async () => {
    const filtered = async (members) =>
      (await run(postFilter(isOpen, { each: true })(from([members])))).errors;
    const promise = Promise.resolve(sealed);
    expect(await filtered([open, [sealed]])).toEqual([misuse(/flatten/)]);
    expect(await filtered([open, promise])).toEqual([needsAwait]);
    expect(await filtered(new Map([[2, promise]]))).toEqual([needsAwait]);
  });

  it('needs each: false in a live view', async () => {
    const view = (each) => run(liveView(isOpen, { key: ([id]) => id, each })(from([[7, 'a']])));
    expect((await view(undefined)).errors).toEqual([needsEach]);
    expect((await view(false)).values).toContainEqual({ type: 'set', key: 7, value: [7, 'a'] });
    expect(() => view(true)).toThrow(misuse(/only false/));
  });

  it('passes postAuthorize with each only if every member is granted', async () => {
    for (const rule of rules) {
      const lists = from([[open], [], [open, sealed], [open]]);
      expect(await run(postAuthorize(rule, { each: true })(lists), 10)).toMatchObject(
        deniedAfter([[open], []]),
      );
      const options = { each: 'items', keep: [], onDenied: (_, { id }) => `not ${id}` };
      const pages = from([{ items: [open, sealed] }, { items: [open], raw: [sealed] }]);
      expect((await run(postAuthorize(rule, options)(pages), 10)).values).toEqual([
        'not 2',
        { items: [open] },
      ]);
    }
    const failing = postAuthorize(() => JSON.parse('{'), { each: true, onDenied: () => [] });
    expect(await run(failing(from([[open]])))).toMatchObject(failedAfter([], 'RULE_FAILED'));
  });

  it('is refused in a secured stream', async () => {
    const secured = kind.secure(() => from([[sealed]]), { postFilter: isOpen });
    expect((await run(secured())).errors).toEqual([needsEach]);
  });
});

describe('a result or a subject that holds others', () => {
  const echo = async (value) => value;

  it('needs each under postAuthorize', async () => {
    const ways = (options) => [
      secure(echo, { postAuthorize: { rule: isOpen, ...options } }),
      secureObject({ echo }, { echo: { postAuthorize: { rule: isOpen, ...options } } }).echo,
      decorated(PostAuthorize(isOpen, options), echo),
    ];
    for (const call of ways({})) await expect(call([sealed])).rejects.toEqual(needsEach);
    for (const call of ways({ each: false })) expect(await call([open])).toEqual([open]);
    for (const call of ways({ each: true })) {
      expect([await call(new Set([open])), await call(null)]).toEqual([new Set([open]), null]);
      await expect(call([open, sealed])).rejects.toBeInstanceOf(AccessDeniedError);
    }
    for (const call of ways({ each: 'items', keep: [], onDenied: () => 'no' })) {
      expect(await call({ items: [open], raw: [sealed] })).toEqual({ items: [open] });
      expect(await call({ items: [sealed] })).toBe('no');
    }
  });

  it.each(['postFilter', 'preFilter'])('has its members screened under %s', async (check) => {
    const call = (value, each) => secure(echo, { [check]: { rule: isOpen, each } })(value);
    for (const thenable of [Promise.resolve(sealed), { then: (give) => give(sealed) }]) {
      for (const each of [undefined, true, false])
        await expect(call([open, thenable], each)).rejects.toEqual(needsAwait);
      await expect(call(new Map([[2, thenable]]))).rejects.toEqual(needsAwait);
    }
    await expect(call([[sealed]])).rejects.toEqual(needsEach);
    expect(await call([[open], sealed], false)).toEqual([[open]]);
  });

  it.each([can, authorize, explain])('is refused by %o', async (ask) => {
    await expect(ask(isOpen, [sealed])).rejects.toEqual(needsEach);
    await expect(ask(isOpen, Promise.resolve(sealed))).rejects.toEqual(needsAwait);
    await expect(ask(isOpen, [sealed], { each: true })).rejects.toEqual(misuse(/only false/));
    expect(await ask((list) => list.length === 1, [open], { each: false })).not.toBe(false);
  });
});
