import mongoose from 'mongoose';
import { FilterFields, PostFilter, PreFilter, secure, secureObject } from 'stream-authz';
import { scriptedAuthorizer } from 'stream-authz/testing';
import { expect, it } from 'vitest';
import { decorated } from '../../support/decorate.js';
import { captureWarnings, forBothKinds, isEven, misuse, range } from '../../support/kinds.js';

const [denied, granted] = [{ id: 1 }, { id: 2 }];
const rows = [denied, granted];
const isShown = ({ id }) => isEven(id);

class PrivatePage {
  #rows = rows;
  get items() {
    return [...this.#rows];
  }
  get total() {
    return this.#rows.length;
  }
  get unread() {
    throw new Error('A key that is not kept was read');
  }
}

forBothKinds('keep', ({ from, run, postFilter, postAuthorize, filterFields }) => {
  const items = [granted];

  it.each([
    ['a page', ['total'], { items: rows, total: 2, raw: [{ ...denied }] }, { items, total: 2 }],
    ['no sibling', [], { items: rows, total: 2 }, { items }],
    ['private fields', ['total', 'items'], new PrivatePage(), { items, total: 2 }],
    ['an alias', ['all'], { items: rows, all: rows }, { items, all: items }],
    ['a kept member', ['first'], { items: rows, first: denied }, { items, first: denied }],
    ['null', ['total'], { items: null, total: 0, rows }, { items: null, total: 0 }],
    ['missing keys', ['total', 'next'], { total: 0, rows }, { total: 0 }],
    [
      'a list of parents',
      ['name'],
      [{ name: 'a', items: rows, pin: 1 }, null, { name: 'b' }, { items: new Set(rows) }],
      [{ name: 'a', items }, null, { name: 'b' }, { items: new Set(items) }],
    ],
    ['a Map of parents', [], new Map([['k', { items: rows }]]), new Map([['k', { items }]])],
  ])('delivers the collection and the named keys: %s', async (_, keep, emission, expected) => {
    const warnings = captureWarnings();
    for (const rule of [isShown, async (row) => isShown(row)]) {
      const result = await run(postFilter(rule, { each: 'items', keep })(from([emission])));
      expect([result.values, result.errors, warnings]).toEqual([[expected], [], []]);
      expect(Object.keys(result.values[0])).toEqual(Object.keys(expected));
      expect(result.values[0].constructor).toBe(expected.constructor);
    }
  });

  it("keeps a tuple's indexes", async () => {
    const kept = async (keep) =>
      (await run(postFilter(isShown, { each: 0, keep })(from([[rows, 'raw', 2]])))).values[0];
    expect([await kept([]), await kept(['0', 2])]).toEqual([[items], [items, undefined, 2]]);
  });

  it('reads a Mongoose document', async () => {
    const posts = [new mongoose.Schema({ id: Number }, { _id: false })];
    const schema = new mongoose.Schema({ name: String, pin: String, posts });
    const Author = new mongoose.Mongoose().model('Author', schema);
    const author = new Author({ name: 'a', pin: '1', posts: rows });
    const filter = postFilter(isShown, { each: 'posts', keep: ['name'] });
    expect(JSON.stringify((await run(filter(from([author])))).values)).toBe(
      '[{"posts":[{"id":2}],"name":"a"}]',
    );
  });

  it('shapes the members of every parent, under an alias too', async () => {
    const posts = [{ id: 1, pin: 2 }];
    const filter = filterFields({ id: true }, { each: 'posts', keep: ['all'] });
    expect((await run(filter(from([[{ posts, all: posts, pin: 3 }]])))).values).toStrictEqual([
      [{ posts: [{ id: 1 }], all: [{ id: 1 }] }],
    ]);
  });

  it('batches across parents', async () => {
    const backend = scriptedAuthorizer({ allow: isEven, latencyMs: 1 });
    // `entries` is also a method of the list.
    const parents = range(50).map((n) => ({ entries: [3 * n, 3 * n + 1, 3 * n + 2] }));
    const filter = postFilter(backend.bulk(), { each: 'entries', keep: [] });
    expect((await run(filter(from([parents])), 30)).values).toEqual([
      parents.map(({ entries }) => ({ entries: entries.filter(isEven) })),
    ]);
    expect(backend.calls.map(({ elements }) => elements.length)).toEqual([100, 50]);
  });

  it('refuses an emission whose content a copy would lose', async () => {
    for (const emission of [5, [5], rows.values(), { items: 'text' }]) {
      const result = await run(postFilter(isShown, { each: 'items', keep: [] })(from([emission])));
      expect([result.values, result.errors]).toEqual([[], [misuse(/postFilter each/)]]);
    }
  });

  it.each([
    [{ each: 'entities' }, /each: "entities" without keep.*keep: \[\]/],
    [{ each: 0 }, /each: 0 without keep/],
    [{ each: 'items', keep: ['__proto__'] }, /an item of \w+ keep/],
    [{ keep: [] }, /keep without each/],
    [{ each: true, keep: ['total'] }, /keep with each: true/],
    [{ each: 'items', keep: 'total' }, /keep: got a string/],
    [{ each: 'items', keep: null }, /keep: got null/],
    [{ each: 'items', keep: [undefined] }, /an item of \w+ keep/],
  ])('refuses the options %j', (options, pattern) => {
    expect(() => postFilter(isShown, options)).toThrow(misuse(pattern));
    expect(() => postAuthorize(isShown, options)).toThrow(misuse(pattern));
    expect(() => filterFields({ id: true }, options)).toThrow(misuse(pattern));
  });
});

it('works in secure, decorators and tables', async () => {
  const options = { each: 'items', keep: ['total'] } as const;
  const entry = { rule: isShown, ...options };
  const echo = async (page) => page;
  const shape = { id: isShown };
  const call = (...all) => Promise.all(all.map((each) => each(new PrivatePage())));
  expect(
    await call(
      secure(echo, { postFilter: entry }),
      secure(echo, { preFilter: entry }),
      decorated(PostFilter(isShown, options), echo),
      decorated(PreFilter(isShown, options), echo),
      secureObject({ echo }, { echo: { postFilter: entry } }).echo,
    ),
  ).toStrictEqual(Array(5).fill({ items: [granted], total: 2 }));
  expect(
    await call(
      secure(echo, { filterFields: { shape, ...options } }),
      decorated(FilterFields(shape, options), echo),
      secureObject({ echo }, { '*': { filterFields: { shape, ...options } } }).echo,
    ),
  ).toStrictEqual(Array(3).fill({ items: [{}, granted], total: 2 }));
});
