import { reactive, ref } from '@vue/reactivity';
import { allOf, bulk, denyAll, PostFilter, secure, secureObject } from 'stream-authz';
import { scriptedAuthorizer } from 'stream-authz/testing';
import { expect, it } from 'vitest';
import { decorated } from '../../support/decorate.js';
import { audit } from '../../support/engines.js';
import {
  captureWarnings,
  ended,
  forBothKinds,
  heavy,
  isEven,
  misuse,
  range,
  settle,
} from '../../support/kinds.js';

const evens = bulk(async (ids: readonly number[]) => ids.map(isEven));
class Page {
  total = 3;
  items = [1, 2, 3];
  rows = this.items;
}

forBothKinds('each', ({ name, source, from, run, postFilter }) => {
  it.each([
    [true, [[1, 2], [], [3], null, undefined], [[2], [], [], null, undefined]],
    [true, [new Set([1, 2])], [new Set([2])]],
    [
      'items',
      [Object.freeze({ items: Object.freeze([1, 2]), total: 2 })],
      [{ items: [2], total: 2 }],
    ],
    ['items', [new Page()], [{ items: [2], rows: [2], total: 3 }]],
    [0, [[[1, 2], 2]], [[[2], 2]]],
  ])('filters at %j in %o', async (each, emissions, expected) => {
    const keep = each === true ? undefined : ['total', 'rows', 1];
    for (const rule of [isEven, evens, async (id) => isEven(id)]) {
      const result = await run(postFilter(rule, { each, keep })(from(emissions)), 5);
      expect([result.values, result.errors, result.completed]).toStrictEqual([expected, [], 1]);
    }
  });

  it("filters Vue's proxies, under every key that holds the collection", async () => {
    const rows = [{ id: 1 }, { id: 2 }];
    const emissions = [
      { items: reactive(new Set(rows)) },
      reactive({ items: rows, also: rows, total: ref(2) }),
    ];
    const filter = postFilter(({ id }) => isEven(id), { each: 'items', keep: ['also', 'total'] });
    const kept = [{ id: 2 }];
    expect((await run(filter(from(emissions)))).values).toEqual([
      { items: new Set(kept) },
      { items: kept, also: kept, total: 2 },
    ]);
  });

  it("judges a Map's entries, and leaves what the source gave unchanged", async () => {
    const map = new Map([
      ['a', 1],
      ['b', 2],
    ]);
    const result = await run(postFilter(([, id]) => isEven(id), { each: true })(from([map])));
    expect([result.values, map.size]).toEqual([[new Map([['b', 2]])], 2]);
  });

  it('batches across emissions, and keeps their order', async () => {
    const backend = scriptedAuthorizer({ allow: isEven, latencyMs: [30, 1] });
    const pages = range(25).map((page) => range(10).map((id) => page * 10 + id));
    const result = await run(postFilter(backend.bulk(), { each: true })(from(pages)), 31);
    expect(result).toMatchObject(ended(pages.map((page) => page.filter(isEven))));
    expect(backend.calls.map(({ elements }) => elements.length)).toEqual(
      name === 'ix' ? [100, 60, 90] : [100, 100, 50],
    );
  });

  heavy(
    'asks about a large emission a part at a time, and reads no further meanwhile',
    async () => {
      let [read, asked] = [0, 0];
      const pages = {
        *[Symbol.iterator]() {
          while (read++ < 2) yield range(30_000);
        },
      };
      const backend = scriptedAuthorizer({ allow: isEven, latencyMs: 1 });
      const rule = allOf(() => ++asked > 0, backend.bulk());
      const result = await run(postFilter(rule, { each: true })(from(pages)));
      expect(asked).toBe(1000);
      await settle(1000);
      expect([result.values.map(({ length }) => length), backend.calls.length]).toEqual([
        [15_000, 15_000],
        600,
      ]);
    },
  );

  it.each([
    [true, 'text'],
    [true, { items: [] }],
    ['items', [2]],
    ['items', { items: 'text' }],
    ['items', 'text'],
    ['items', [[{ items: [1] }]]],
    ['items', [{ items: [1] }].values()],
    ['data.items', { data: { items: [1] } }],
  ])('refuses %j in %o, even under drop', async (each, emission) => {
    const input = source();
    const keep = each === true ? undefined : [];
    const result = await run(postFilter(denyAll, { each, keep, onError: 'drop' })(input.stream));
    input.emit(null, emission, null);
    await settle();
    expect([result, input.closed]).toMatchObject([
      { values: [null], errors: [misuse(/postFilter each/)] },
      1,
    ]);
  });

  it('warns once about the members that it drops', async () => {
    const warnings = captureWarnings();
    const flaky = async (id) => (id === 3 ? Promise.reject(new Error('down')) : true);
    await run(postFilter(flaky, { each: true, onError: 'drop' })(from([[1], [2, 3, 3], [4]])));
    expect(warnings).toHaveLength(1);
  });

  it('audits each member, and no emission', async () => {
    const events = audit({ grants: true, details: true });
    await run(postFilter(isEven, { each: true })(from([[1, 2]])));
    expect(events).toMatchObject([
      { type: 'denied', subject: 1 },
      { type: 'granted', subject: 2 },
    ]);
  });

  it('refuses an option that names no place', () => {
    for (const each of [null, '', -1, '__proto__'])
      expect(() => postFilter(isEven, { each, keep: [] })).toThrow(misuse(/each: got/));
  });
});

it('works in secure, a decorator and a table, for results, streams and arguments', async () => {
  const postFilter = { rule: evens, each: 'items', keep: ['total'] } as const;
  const page = async () => ({ items: [1, 2], total: 2 });
  const method = decorated(PostFilter(evens, { each: 'items', keep: ['total'] }), page);
  const results = [
    secure(page, { postFilter })(),
    method(),
    secureObject({ page }, { page: { postFilter } }).page(),
    secure(async (given) => given, { preFilter: postFilter })(await page()),
    secure(
      async function* () {
        yield await page();
      },
      { postFilter },
    )()
      .next()
      .then(({ value }) => value),
  ];
  expect(await Promise.all(results.map((result) => Promise.resolve(result)))).toEqual(
    Array(5).fill({ items: [2], total: 2 }),
  );
  expect(await secure(async () => null, { postFilter })()).toBeNull();
  await expect(secure(async () => ({ items: 'text' }), { postFilter })()).rejects.toEqual(
    misuse(/each/),
  );
});
