import { defer, map, mergeMap, of, retry, share, Subject, switchAll } from 'rxjs';
import { authorize, hasRole, permitAll, runWith, secure } from 'stream-authz';
import * as rx from 'stream-authz/rxjs';
import { expect, it, vi } from 'vitest';
import { deferred, forBothKinds, misuse, settle } from '../../support/kinds.js';
import { alice, bob } from '../../support/users.js';

const key = ({ id }) => id;
const rows = [{ id: 1 }, { id: 2 }];
const typesOf = ({ values }) => values.map(({ type }) => type);
const LOADED = ['reset', 'set', 'set', 'ready'];

forBothKinds('a check ahead of a live view', (kind) => {
  const { source, from, liveView, postFilter, postAuthorize, filterFields, preAuthorize } = kind;
  async function open(changes, options?, rule = permitAll) {
    const view = runWith(alice, () =>
      kind.consume(liveView(rule, { key, load: () => rows, ...options })(changes)),
    );
    await settle(20);
    return view;
  }
  /** These changes, and then those that an async function resolves to. */
  const promised = (connect, ...first) =>
    kind.name === 'rxjs'
      ? of(of(...first), defer(connect).pipe(switchAll())).pipe(mergeMap((each) => each))
      : {
          async *[Symbol.asyncIterator]() {
            yield* first;
            yield* await connect();
          },
        };

  const ON_ELEMENTS = Object.entries({
    postFilter: (changes) => postFilter(permitAll)(changes),
    postAuthorize: (changes) => postAuthorize(permitAll)(changes),
    filterFields: (changes) => filterFields({ id: true })(changes),
    drop: (changes) => kind.whileAuthorized(permitAll, { whenDenied: 'drop' })(changes),
    pause: (changes) => kind.whileAuthorized(permitAll, { whenDenied: 'pause' })(changes),
    'a filter behind a slow check': (changes) =>
      preAuthorize(async () => true)(postFilter(permitAll)(changes)),
    "a secured function's filter": (changes) =>
      runWith(alice, () => kind.secure(() => changes, { postFilter: permitAll })()),
  });

  it.each(ON_ELEMENTS)('is refused before the load, or with no load: %s', async (_, check) => {
    const load = vi.fn(() => rows);
    for (const options of [{ load }, { load: undefined, reset: false }]) {
      const changes = source();
      const view = await open(check(changes.stream), options);
      expect(view.values).toEqual([]);
      expect(view.errors).toEqual([misuse(/ahead of it.*Move it in.*allowChecksAhead: true/)]);
      expect(changes.closed).toBe(changes.opened);
    }
    expect(load).not.toHaveBeenCalled();
  });

  it.each(ON_ELEMENTS)('may stand there with allowChecksAhead: %s', async (_, check) => {
    const view = await open(check(source().stream), { allowChecksAhead: true });
    expect([typesOf(view), view.errors]).toEqual([LOADED, []]);
    await view.cancel();
  });

  it.each([
    [() => secure(async () => source().stream, { preAuthorize: permitAll })(), /too late/],
    [() => preAuthorize(permitAll)(source().stream), /too late/],
    [() => postFilter(permitAll)(source().stream), /Move it in/],
  ])('is refused if it starts late, and rows that wait are dropped: %#', async (guarded, fix) => {
    for (const first of [[], [{ id: 3 }]]) {
      const [connected, answer] = [deferred(), deferred()];
      const changes = promised(() => connected.promise.then(guarded), ...first);
      const view = await open(changes, {}, () => answer.promise);
      connected.resolve();
      await settle();
      answer.resolve(true);
      await settle();
      expect([typesOf(view), view.errors]).toEqual([['reset'], [misuse(fix)]]);
    }
  });

  it('is no check in the load, even one that a change starts, or after the view', async () => {
    const [changes, recheck] = [source(), new Subject<void>()];
    const load = () => postFilter(permitAll)(from(rows));
    const view = runWith(alice, () =>
      kind.consume(
        postAuthorize(permitAll)(
          liveView(permitAll, { key, load, recheck, onError: 'drop' })(changes.stream),
        ),
        () => void authorize(permitAll, 1),
      ),
    );
    vi.spyOn(process, 'emitWarning').mockImplementation(() => undefined);
    await settle(20);
    changes.emit({}, { id: 3 });
    await settle(20);
    recheck.next();
    await settle(20);
    expect([typesOf(view), view.errors]).toEqual([[...LOADED, 'set', 'remove'], []]);
    await view.cancel();
  });
});

function subscribed(stream) {
  const run = { values: [], errors: [] };
  runWith(alice, () =>
    stream.subscribe({
      next: (event) => run.values.push(event),
      error: (error) => run.errors.push(error),
    }),
  );
  return run;
}
const view = rx.liveView(permitAll, { key, load: () => rows });

it('allows a check that the load has waited for to start again', () => {
  let connection;
  const connect = defer(() => (connection = new Subject()).pipe(rx.preAuthorize(hasRole('USER'))));
  const run = subscribed(connect.pipe(retry(), view));
  connection.error(new Error('lost'));
  connection.next({ id: 3 });
  expect([typesOf(run), run.errors]).toEqual([[...LOADED, 'set'], []]);
});

it("allows the filter of a service account's feed", () => {
  const feed = runWith(bob, () => new Subject().pipe(rx.postFilter(permitAll), map(Object)));
  const run = subscribed(feed.pipe(share(), view));
  expect([typesOf(run), run.errors]).toEqual([LOADED, []]);
});

it('allows a check that its subscriber starts for a change that comes at once', () => {
  const checked = (event) => of(event).pipe(rx.postAuthorize(permitAll));
  const run = subscribed(of(...rows).pipe(rx.liveView(permitAll, { key }), mergeMap(checked)));
  expect([typesOf(run), run.errors]).toEqual([['reset', 'ready', 'set', 'set'], []]);
});
