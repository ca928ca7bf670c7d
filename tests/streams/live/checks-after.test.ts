import { map, of, switchMap } from 'rxjs';
import { permitAll, runWith } from 'stream-authz';
import * as rx from 'stream-authz/rxjs';
import { expect, it } from 'vitest';
import { forBothKinds, misuse, settle } from '../../support/kinds.js';
import { alice, bob } from '../../support/users.js';

const options = { key: ({ id }) => id, load: () => [{ id: 1 }] };
const DROP = { whenDenied: 'drop' };

forBothKinds('a check after a live view', (kind) => {
  const { source, liveView, postFilter, postAuthorize, filterFields, whileAuthorized } = kind;
  const mapped = (stream, project) =>
    kind.name === 'rxjs'
      ? stream.pipe(map(project))
      : (async function* () {
          for await (const event of stream) yield project(event);
        })();
  async function open(check, more?) {
    const changes = source();
    const view = () => liveView(permitAll, { ...options, ...more })(changes.stream);
    const seen = runWith(alice, () => kind.consume(check(view)));
    await settle(20);
    return { changes, seen };
  }

  it.each(
    Object.entries({
      drop: (view) => whileAuthorized(permitAll, DROP)(view()),
      pause: (view) => whileAuthorized(permitAll, { whenDenied: 'pause' })(view()),
      'drop, behind a map': (view) =>
        whileAuthorized(permitAll, DROP)(mapped(view(), (data) => ({ data }))),
      'drop, behind another check': (view) =>
        whileAuthorized(permitAll, DROP)(whileAuthorized(permitAll)(view())),
      'drop, in a secured function': (view) =>
        kind.secure(view, { whileAuthorized: { rule: permitAll, ...DROP } })(),
      postFilter: (view) => postFilter(permitAll)(view()),
      "a secured function's filter": (view) => kind.secure(view, { postFilter: permitAll })(),
      filterFields: (view) => filterFields({ type: true })(view()),
      onDenied: (view) => postAuthorize(permitAll, { onDenied: () => 0 })(view()),
    }),
  )('is refused at once if it can drop an event: %s', async (_, check) => {
    for (const reset of [true, false]) {
      const { changes, seen } = await open(check, { reset });
      expect([seen.values, seen.errors]).toEqual([[], [misuse(/live view's events.*Move it in/)]]);
      expect(changes.closed).toBe(changes.opened);
    }
  });

  it.each(
    Object.entries({
      whileAuthorized: (view) => whileAuthorized(permitAll)(view()),
      postAuthorize: (view) => postAuthorize(permitAll)(view()),
      'a filter of what is made from events': (view) =>
        postFilter(permitAll)(mapped(view(), String)),
    }),
  )('may stand there: %s', async (_, check) => {
    const { seen } = await open(check);
    expect([seen.values.length, seen.errors]).toEqual([3, []]);
    await seen.cancel();
  });
});

it('allows a view that the subscriber of a dropping whileAuthorized starts', () => {
  const types = [];
  const view = () => of().pipe(rx.liveView(permitAll, options));
  runWith(alice, () =>
    of(1, 2)
      .pipe(rx.whileAuthorized(permitAll, DROP), switchMap(view))
      .subscribe(({ type }) => types.push(type)),
  );
  expect(types).toEqual(['reset', 'set', 'ready', 'reset', 'set', 'ready']);
});

it("allows a dropping whileAuthorized over what is made from a service account's view", () => {
  const types = [];
  const view = of().pipe(rx.liveView(permitAll, { ...options, authentication: bob }));
  runWith(alice, () =>
    view
      .pipe(
        map(({ type }) => type),
        rx.whileAuthorized(permitAll, DROP),
      )
      .subscribe((type) => types.push(type)),
  );
  expect(types).toEqual(['reset', 'set', 'ready']);
});
