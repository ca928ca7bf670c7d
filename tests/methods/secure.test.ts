import { Readable } from 'node:stream';
import { from as ixFrom, toArray } from 'ix/asynciterable';
import { map } from 'ix/asynciterable/operators';
import { firstValueFrom, of, toArray as collect } from 'rxjs';
import {
  anonymous,
  bulk,
  currentAuthentication,
  denyAll,
  hasRole,
  permitAll,
  runWith,
  secure,
} from 'stream-authz';
import * as ix from 'stream-authz/ix';
import { describe, expect, it, vi } from 'vitest';
import {
  deniedAfter,
  ended,
  forBothKinds,
  isEven,
  misuse,
  settle,
  useVirtualTime,
} from '../support/kinds.js';
import { admin, alice, bob, user } from '../support/users.js';

const me = () => currentAuthentication().name;
const evens = bulk(async (values) => values.map(isEven));
const names = ['alberto', 'beatrice', 'carl', 'di'];
const fourRules = {
  postAuthorize: (name) => ['alberto', 'beatrice'].includes(name),
  postFilter: (name) => name.length > 5,
  preAuthorize: hasRole('ADMIN'),
  preFilter: (name) => name.length > 3,
};

forBothKinds('secure', ({ secure, from, run, source }) => {
  it.each([user, anonymous])('never runs the body for $name', async (who) => {
    const body = vi.fn(() => from([1]));
    const stream = runWith(who, secure(body, { preAuthorize: hasRole('ADMIN') }));
    expect(await run(stream)).toMatchObject(deniedAfter([]));
    expect(body).not.toHaveBeenCalled();
  });

  it.each([([id]) => isEven(id), async ([id]) => isEven(id)])(
    'judges the arguments',
    async (rule) => {
      const find = secure((id) => from([id]), { preAuthorize: rule });
      expect([await run(find(2)), await run(find(1))]).toMatchObject([ended([2]), deniedAfter([])]);
    },
  );

  it("lets a value through that holds the user's name", async () => {
    const rule = (value, { authentication }) => value.includes(authentication.name);
    const echo = secure((value) => from([value]), { postAuthorize: rule });
    expect(await run(runWith(user, () => echo('user')))).toMatchObject(ended(['user']));
    expect(await run(echo('anonymous'))).toMatchObject(ended(['anonymous']));
  });

  it('applies the four checks in their fixed order', async () => {
    const echo = secure((input) => input, fourRules);
    expect(await run(runWith(admin, () => echo(from(names))))).toMatchObject(
      ended(['alberto', 'beatrice']),
    );
    expect(await run(runWith(user, () => echo(from(names))))).toMatchObject(deniedAfter([]));
  });

  it('authorizes the filtered argument, and leaves the original whole', async () => {
    const input = [1, 2, 3, 4];
    const save = secure((_label, values) => from(values), {
      preFilter: { rule: evens, argument: 1 },
      preAuthorize: ([, values]) => values.length === 2,
    });
    expect(await run(save('x', input))).toMatchObject(ended([2, 4]));
    expect(input).toEqual([1, 2, 3, 4]);
  });

  it('belongs to the caller, and asks for each start', async () => {
    const rule = vi.fn(async () => me() === 'alice');
    const stream = runWith(
      alice,
      secure(() => from([me()]), { preAuthorize: rule }),
    );
    expect(rule).not.toHaveBeenCalled();
    expect([await runWith(bob, () => run(stream)), await run(stream)]).toMatchObject([
      ended(['alice']),
      ended(['alice']),
    ]);
    expect(rule).toHaveBeenCalledTimes(2);
  });

  it('keeps this, name and length, and shows rules the call', async () => {
    const list = function (first, second) {
      return from([this.base + first + second]);
    };
    const postFilter = (_, { target, args }) => target.base === 1 && args.join() === '2,3';
    const service = { base: 1, list: secure(list, { postFilter }) };
    expect([service.list.name, service.list.length]).toEqual(['list', 2]);
    expect(await run(service.list(2, 3))).toMatchObject(ended([6]));
  });

  it('closes the source on cancellation, under all four checks', async () => {
    const input = source();
    await (
      await run(secure(() => input.stream, { ...fourRules, preAuthorize: permitAll })([]))
    ).cancel();
    expect(input).toMatchObject({ opened: 1, closed: 1 });
  });

  it('refuses a result or an argument that it cannot guard', async () => {
    const { errors } = await run(secure(() => ['secret'], { postFilter: permitAll })());
    expect(errors).toEqual([misuse(/secured as returning/)]);
    const filtered = secure(() => from([1]), { preFilter: permitAll });
    expect((await run(filtered('text'))).errors).toEqual([misuse(/Only a stream/)]);
    expect((await run(filtered([], []))).errors).toEqual([misuse(/argument: 0/)]);
  });
});

describe('an async function', () => {
  useVirtualTime();
  const echo = (rules) => secure(async (value) => value, rules);

  it('rejects, and does not throw or run, on a denial', async () => {
    const ran = vi.fn();
    const promise = secure(async () => ran(), { preAuthorize: async () => false })();
    await expect(promise).rejects.toMatchObject({ name: 'AccessDeniedError' });
    expect(ran).not.toHaveBeenCalled();
  });

  it('runs as its caller after an awaited grant', async () => {
    const who = secure(async () => me(), { preAuthorize: async () => true });
    expect(await Promise.all([runWith(alice, who), runWith(bob, who)])).toEqual(['alice', 'bob']);
  });

  it.each(['preFilter', 'postFilter'])('%s copies an array, a Set and a Map', async (key) => {
    const [array, set, entries] = [
      [1, 2],
      new Set([1, 2]),
      new Map([
        ['a', 1],
        ['b', 2],
      ]),
    ];
    expect(await echo({ [key]: evens })(array)).toEqual([2]);
    expect(await echo({ [key]: evens })(set)).toEqual(new Set([2]));
    expect(await echo({ [key]: ([, value]) => isEven(value) })(entries)).toEqual(
      new Map([['b', 2]]),
    );
    expect([array.length, set.size, entries.size]).toEqual([2, 2, 2]);
  });

  it.each(['preFilter', 'postFilter'])('%s gives back the sort of stream it got', async (key) => {
    const filter = echo({ [key]: evens });
    const generate = async function* () {
      yield* [1, 2];
    };
    expect(await firstValueFrom((await filter(of(1, 2))).pipe(collect()))).toEqual([2]);
    expect(await (await filter(generate())).next()).toEqual({ done: false, value: 2 });
    expect(await toArray((await filter(ixFrom([1, 2]))).pipe(map(String)))).toEqual(['2']);
    expect(await (await filter(Readable.from([1, 2, 4]))).toArray()).toEqual([2, 4]);
    expect(await (await filter(ReadableStream.from([1, 2]))).getReader().read()).toEqual({
      done: false,
      value: 2,
    });
  });

  it.each([null, undefined, 'text', { items: [1] }])(
    'never passes %o through a filter',
    async (value) => {
      for (const key of ['preFilter', 'postFilter']) {
        await expect(echo({ [key]: permitAll })(value)).rejects.toEqual(misuse(/Only a stream/));
      }
    },
  );

  it('authorizes a value whole, and a promised stream by element', async () => {
    await expect(echo({ postAuthorize: denyAll })(undefined)).rejects.toMatchObject({
      status: 401,
    });
    expect(
      await echo({
        postFilter: isEven,
        postAuthorize: { rule: ({ length }) => length === 1, each: false },
      })([1, 2]),
    ).toEqual([2]);
    const stream = await echo({ postAuthorize: { rule: isEven, onDenied: () => 0 } })(of(2, 3));
    expect(await firstValueFrom(stream.pipe(collect()))).toEqual([2, 0]);
  });

  it('can be secured twice', async () => {
    const twice = secure(echo({ preAuthorize: hasRole('ADMIN') }), {
      preAuthorize: hasRole('USER'),
    });
    await expect(runWith(user, twice)).rejects.toMatchObject({ rule: "hasRole('ADMIN')" });
  });
});

describe('an async generator', () => {
  useVirtualTime();
  async function* talk(log) {
    try {
      log.push(yield 0);
      log.push(yield 2);
    } catch (error) {
      if (error !== 'soft') throw error;
      yield 1;
      yield 4;
    } finally {
      log.push('closed');
    }
  }
  const lockstep = {
    preAuthorize: async () => true,
    postFilter: isEven,
    postAuthorize: { rule: async () => true, concurrency: 1 },
  };

  describe.each([
    ['async *', secure(talk, lockstep)],
    ['a plain function', ix.secure((log) => talk(log), lockstep)],
  ])('from %s', (_, start) => {
    it('takes values', async () => {
      const log = [];
      const generator = start(log);
      const steps = [
        await generator.next(),
        await generator.next('a'),
        await generator.next('b'),
        await generator.next(),
      ];
      expect(steps.map(({ value }) => value)).toEqual([0, 2, undefined, undefined]);
      expect(log).toEqual(['a', 'b', 'closed']);
    });

    it('still filters what it yields after catching a throw', async () => {
      const generator = start([]);
      await generator.next();
      expect(await generator.throw('soft')).toEqual({ done: false, value: 4 });
    });

    it('rethrows, returns, and goes on where next() left off', async () => {
      const log = [];
      const [thrown, returned, resumed] = [start(log), start(log), start([])];
      for (const generator of [thrown, returned, resumed]) await generator.next();
      await expect(thrown.throw('hard')).rejects.toBe('hard');
      expect(await returned.return(7)).toEqual({ done: true, value: 7 });
      expect([log, await toArray(resumed)]).toEqual([['closed', 'closed'], [2]]);
      await expect(start(log).throw('early')).rejects.toBe('early');
    });
  });

  it('takes a throw behind a preFilter too', async () => {
    const generator = secure(talk, { preFilter: permitAll })([]);
    await generator.next();
    expect(await generator.throw('soft')).toEqual({ done: false, value: 1 });
    await generator.return();
  });

  it('refuses a value that reading ahead would lose, and still takes a throw', async () => {
    const start = secure(talk, { postFilter: evens });
    const [sent, thrown] = [start([]), start([])];
    await Promise.all([sent.next(), thrown.next(), settle()]);
    await expect(sent.next('a')).rejects.toEqual(misuse(/concurrency: 1/));
    await expect(thrown.throw('hard')).rejects.toBe('hard');
  });
});
