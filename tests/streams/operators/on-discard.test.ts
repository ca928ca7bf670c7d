// tests/core/model-discards.test.ts has the accounting. These are the cases that it does not reach.
import { Subject } from 'rxjs';
import { bulk, currentAuthentication, hasRole, permitAll, runWith, secure } from 'stream-authz';
import * as ix from 'stream-authz/ix';
import * as rx from 'stream-authz/rxjs';
import { describe, expect, it } from 'vitest';
import {
  captureWarnings,
  deferred,
  forBothKinds,
  misuse,
  range,
  settle,
} from '../../support/kinds.js';
import { alice, bob } from '../../support/users.js';

const never = () => new Promise<boolean>(() => undefined);
const boom = new Error('boom');

function collector() {
  const discarded: unknown[] = [];
  return { discarded, onDiscard: (element) => void discarded.push(element) };
}

forBothKinds('onDiscard', (kind) => {
  const { source, consume, postFilter } = kind;

  it('runs as the owner, before the source is closed and the consumer is told', async () => {
    const [input, controller, seen] = [source(), new AbortController(), [] as unknown[]];
    const onDiscard = () =>
      seen.push([currentAuthentication().name, input.closed, result.errors.length]);
    const options = { authentication: alice, signal: controller.signal, onDiscard };
    const result = consume(postFilter(never, options)(input.stream));
    await settle();
    input.emit(1);
    await settle();
    controller.abort(boom);
    await settle();
    expect([seen, input.closed, result.errors]).toEqual([[['alice', 0, 0]], 1, [boom]]);
  });

  it.each([
    ['throws', () => JSON.parse('{')],
    ['rejects', () => Promise.reject(boom)],
  ])('gets the other elements too if it %s', async (_, fail) => {
    const [input, warnings, got] = [source(), captureWarnings(), [] as unknown[]];
    const onDiscard = (element) => (got.push(element), fail());
    const result = consume(postFilter(never, { onDiscard })(input.stream));
    await settle();
    input.emit(1, 2);
    await settle();
    result.cancel();
    await settle();
    expect([got, input.closed, result.errors]).toEqual([[1, 2], 1, []]);
    expect(warnings).toMatchObject(Array(2).fill({ message: /^onDiscard threw/ }));
  });

  it("gets the function's own element, though a later check holds a copy", async () => {
    const [input, recheck, { discarded, onDiscard }] = [source(), new Subject(), collector()];
    const [answers, job] = [[true, never()], { id: 1, secret: 2 }];
    const list = kind.secure(() => input.stream, {
      whileAuthorized: { rule: () => answers.shift(), recheck },
      filterFields: { shape: { id: true }, onDiscard },
    });
    const result = consume(list());
    await settle();
    recheck.next(undefined);
    input.emit(job);
    await settle();
    result.cancel();
    expect([result.values, discarded]).toEqual([[], [job]]);
  });

  it('must be a function, on a check that holds elements', () => {
    const { onDiscard } = collector();
    expect(() => postFilter(permitAll, { onDiscard: true })).toThrow(misuse(/onDiscard/));
    expect(() => kind.preAuthorize(permitAll, { onDiscard })).toThrow(misuse(/unknown option/));
  });
});

describe('onDiscard', () => {
  it('lets a destructive queue lose nothing to a break', async () => {
    const [queue, done, returned] = [range(1000), [] as number[], [] as number[]];
    async function* take() {
      while (queue.length > 0) yield await Promise.resolve(queue.shift() as number);
    }
    const rule = bulk(async (ids: readonly number[]) => ids.map(() => true));
    for await (const id of ix.postFilter(rule, { onDiscard: (id) => returned.push(id) })(take()))
      if (done.push(id) === 3) break;
    expect([...done, ...returned, ...queue]).toEqual(range(1000));
  });

  const pass = async function* (jobs) {
    yield* jobs;
  };
  it.each([
    ['preAuthorize', (jobs) => ix.preAuthorize(permitAll)(jobs), [[1, 'alice']]],
    ['a secured generator', secure(pass, { preAuthorize: permitAll }), [[1, 'alice']]],
    [
      "another user's preAuthorize",
      ix.preAuthorize(permitAll, { authentication: bob }),
      [[1, 'alice']],
    ],
    [
      'a filter, which has not granted it',
      secure(pass, { preAuthorize: permitAll, postFilter: () => false }),
      [],
    ],
  ])('accounts for a read in flight behind %s', async (_, ahead, expected) => {
    const [job, controller, got] = [deferred(), new AbortController(), [] as unknown[]];
    async function* take() {
      yield await job.promise;
    }
    const onDiscard = (id) => got.push([id, currentAuthentication().name]);
    const decided = ix.decide(permitAll, { onDiscard, signal: controller.signal });
    const next = runWith(alice, () => decided(ahead(take()))[Symbol.asyncIterator]().next());
    await settle();
    controller.abort(boom);
    await expect(next).rejects.toBe(boom);
    job.resolve(1);
    await settle();
    expect(got).toEqual(expected);
  });

  it('gets what it makes the closing source emit again, and that once', () => {
    const [jobs, got] = [new Subject<number>(), [] as number[]];
    const onDiscard = (id: number) => (got.push(id), jobs.next(id + 10));
    const subscription = jobs.pipe(rx.postFilter(never, { onDiscard })).subscribe();
    jobs.next(1);
    subscription.unsubscribe();
    expect(got).toEqual([1, 11]);
  });

  it("serves a function's stream argument", async () => {
    const { discarded, onDiscard } = collector();
    async function* ids() {
      yield* range(3);
    }
    const first = secure(
      async (given: AsyncIterable<number>) => {
        for await (const id of given) return id;
        return undefined;
      },
      { preFilter: { rule: bulk((all: readonly number[]) => all.map(() => true)), onDiscard } },
    );
    expect([await first(ids()), discarded]).toEqual([0, [1, 2]]);
  });

  it('is refused for a result that is no stream', async () => {
    const { onDiscard } = collector();
    const list = secure(async () => [1], { postFilter: { rule: hasRole('USER'), onDiscard } });
    await expect(runWith(alice, list)).rejects.toThrow(misuse(/onDiscard.*as a stream/));
  });
});
