import { reactive } from '@vue/reactivity';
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

forBothKinds('keep', ({ from, run, postFilter, filterFields }) => {
  const items = [granted];

  it.each([
    ['a page', ['total'], { items: rows, total: 2, raw: [{ ...denied }] }, { items, total: 2 }],
    ['no sibling', [], { items: rows, total: 2 }, { items }],
    ['private fields', ['total', 'items'], new PrivatePage(), { items, total: 2 }],
    ['an alias', ['all'], { items: rows, all: rows }, { items, all: items }],
    ['a reactive alias', ['all'], { items: reactive(rows), all: rows }, { items, all: items }],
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

  it('keeps __proto__ as a key', async () => {
    const page = JSON.parse('{ "items": [], "__proto__": { "admin": true } }');
    const filter = postFilter(isShown, { each: 'items', keep: ['__proto__'] });
    const [copy] = (await run(filter(from([page])))).values;
    expect([Object.keys(copy), copy.admin]).toEqual([['items', '__proto__'], undefined]);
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

  it.each([[undefined], [[]]])('batches across parents, with keep: %j', async (keep) => {
    const backend = scriptedAuthorizer({ allow: isEven, latencyMs: 1 });
    // `entries` is also a method of the list.
    const parents = range(50).map((n) => ({ entries: [3 * n, 3 * n + 1, 3 * n + 2] }));
    const filter = postFilter(backend.bulk(), { each: 'entries', keep });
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
    [{ keep: [] }, /keep without each/],
    [{ each: true, keep: ['total'] }, /keep with each: true/],
    [{ each: 'items', keep: 'total' }, /keep: got a string/],
    [{ each: 'items', keep: null }, /keep: got null/],
    [{ each: 'items', keep: [undefined] }, /an item of \w+ keep/],
  ])('refuses the options %j', (options, pattern) => {
    expect(() => postFilter(isShown, options)).toThrow(misuse(pattern));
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

forBothKinds('each without keep', ({ from, run, postFilter, filterFields }) => {
  const filtered = (...emissions) => run(postFilter(isShown, { each: 'items' })(from(emissions)));
  const items = [granted];

  it.each([
    [{ items: rows, viewer: granted, at: new Date(5) }, { items }],
    [{ items: null, tags: ['a'] }, {}],
    [{ items, raw: [{ ...granted }], next: isShown }, {}],
  ])('delivers %o in silence', async (page, changed) => {
    const warnings = captureWarnings();
    const { values, errors } = await filtered(page);
    expect([values, errors, warnings]).toStrictEqual([[{ ...page, ...changed }], [], []]);
  });

  it.each([[{ items }], [{ items: null }]])(
    'refuses a parent with another collection in place of the key, even beside %o',
    async (first) => {
      const { values, errors } = await filtered([first, { rows }]);
      expect([values, errors]).toEqual([[], [misuse(/with another collection.*keep/)]]);
    },
  );

  it('warns of a parent that lacks the key, even beside one that has it', async () => {
    const warnings = captureWarnings();
    expect((await filtered([{ items }, { id: 1 }])).values).toEqual([[{ items }, { id: 1 }]]);
    expect(warnings).toMatchObject([{ message: expect.stringMatching(/checked none of it/) }]);
  });

  it('has an own getter read the filtered collection', async () => {
    const page = {
      items: rows,
      get firstId() {
        return this.items[0].id;
      },
    };
    expect(JSON.stringify((await filtered(page)).values)).toBe(
      '[{"items":[{"id":2}],"firstId":2}]',
    );
  });

  it("refuses a way to another parent's denied member, or to a whole collection of numbers", async () => {
    const ids = [1, 2];
    const results = [
      await filtered([{ items: rows }, { items: [], pinned: denied }]),
      await run(postFilter(isEven, { each: 'ids' })(from([{ ids, pinned: { ids } }]))),
      await run(filterFields({ id: true }, { each: 'items' })(from([{ items, pinned: granted }]))),
    ];
    for (const { values, errors } of results)
      expect([values, errors]).toEqual([[], [misuse(/"pinned".*keep/)]]);
  });

  it('warns once of siblings that may hold a copy of a dropped member', async () => {
    const warnings = captureWarnings();
    const page = { items: rows, raw: [{ ...denied }], next: () => rows, total: 2 };
    expect((await filtered(page, page)).values).toEqual(Array(2).fill({ ...page, items }));
    expect(warnings).toMatchObject([{ message: expect.stringMatching(/"raw", "next" un.*keep/) }]);
  });

  it('warns once of an object that has no such key, since it may be a row', async () => {
    const warnings = captureWarnings();
    expect((await filtered({ id: 1 }, { id: 2 })).values).toEqual([{ id: 1 }, { id: 2 }]);
    expect(warnings).toMatchObject([{ message: expect.stringMatching(/checked none of it/) }]);
  });

  it('refuses a page that could not be serialized', async () => {
    class Page {
      #total = 2;
      items = items;
      toJSON() {
        return { items: this.items, total: this.#total };
      }
    }
    for (const page of [new Page(), new PrivatePage()]) {
      const { values, errors } = await filtered(page);
      expect([values, errors]).toEqual([[], [misuse(/keep/)]]);
    }
  });

  it("warns once of a class's getter that throws on the copy", async () => {
    const warnings = captureWarnings();
    class Page {
      #total = 2;
      items = rows;
      get total() {
        return this.#total;
      }
    }
    const { values } = await filtered(new Page(), new Page());
    expect(JSON.stringify(values)).toBe(JSON.stringify([{ items }, { items }]));
    expect(warnings).toMatchObject([{ message: expect.stringMatching(/"total".*keep/) }]);
  });
});
