import { getEventListeners } from 'node:events';
import { Readable } from 'node:stream';
import {
  bindAuthentication,
  can,
  currentAuthentication,
  hasRole,
  permitAll,
  runAs,
  runWith,
  secure,
  subscribeToAudit,
} from 'stream-authz';
import * as ix from 'stream-authz/ix';
import { expect, it, onTestFinished, vi } from 'vitest';
import { forBothKinds, kinds, settle } from '../support/kinds.js';
import { admin, alice } from '../support/users.js';

const gone = new Error('gone');

function request(user = alice) {
  const controller = new AbortController();
  const { signal } = controller;
  return {
    signal,
    run: (fn) => runWith(user, fn, { signal }),
    leave: () => controller.abort(gone),
  };
}

forBothKinds(
  "runWith's signal",
  ({ source, consume, create, postFilter, preAuthorize, secure }) => {
    const filter = (stream, options) => postFilter(permitAll, options)(stream);
    const secured = (stream) => secure(() => stream, { preAuthorize: permitAll })();

    it.each([
      ['made in it', (run, stream) => consume(run(() => filter(stream)))],
      ['started in it', (run, stream) => run(consume.bind(null, filter(stream), undefined))],
      ['called in it', (run, stream) => consume(run(() => secured(stream)))],
      [
        'called earlier',
        (run, stream) =>
          run(
            consume.bind(
              null,
              runWith(alice, () => secured(stream)),
              undefined,
            ),
          ),
      ],
      [
        'that names its user',
        (run, stream) => consume(run(() => filter(stream, { authentication: alice }))),
      ],
      [
        'under runAs',
        (run, stream) => consume(run(() => runAs({ roles: ['X'] }, () => filter(stream)))),
      ],
      ['of a bound call', (run, stream) => consume(run(() => bindAuthentication(filter))(stream))],
    ])('ends a stream %s', async (_, start) => {
      const [{ run, leave, signal }, input] = [request(), source()];
      const result = start(run, input.stream);
      await settle();
      leave();
      expect([input.closed, getEventListeners(signal, 'abort')]).toEqual([1, []]);
      await settle();
      expect(result.errors).toEqual([gone]);
    });

    it.each([
      ["another user's stream", (stream) => consume(filter(stream, { authentication: admin }))],
      ['a stream of an inner runWith', (stream) => runWith(alice, () => consume(filter(stream)))],
    ])('spares %s', async (_, start) => {
      const [{ run, leave }, input] = [request(), source()];
      const result = run(() => start(input.stream));
      leave();
      input.emit(1);
      await settle();
      expect(result).toMatchObject({ values: [1], errors: [] });
      await result.cancel();
    });

    it('aborts a rule that is being asked, and starts nothing afterwards', async () => {
      const [{ run, leave }, input, signals] = [request(), source(), []];
      const guarded = preAuthorize((_, { signal }) => new Promise(() => signals.push(signal)))(
        input.stream,
      );
      const first = run(() => consume(guarded));
      leave();
      const second = run(() => consume(guarded));
      await settle();
      expect([first.errors, second.errors, signals, input.opened]).toMatchObject([
        [gone],
        [gone],
        [{ aborted: true }],
        0,
      ]);
    });

    it("lets the source's clean-up ask a rule", async () => {
      const { run, leave } = request();
      let answer;
      run(() => consume(filter(create(() => () => (answer = can(hasRole('USER')))))));
      await settle();
      leave();
      expect(await answer).toBe(true);
    });
  },
);

it("releases a source inside somebody else's idle generator", async () => {
  const [{ run, leave }, input] = [request(), kinds[1].source()];
  async function* framework() {
    yield* ix.postFilter(permitAll)(input.stream);
  }
  const stream = run(() => Readable.from(framework()).on('error', vi.fn()).resume());
  await settle();
  stream.destroy();
  await settle();
  expect(input.closed).toBe(0);
  leave();
  await settle();
  expect([input.closed, stream.closed]).toEqual([1, true]);
});

it('fails a call in a scope that has ended, which can only have leaked', async () => {
  const [{ run, leave }, body] = [request(), vi.fn()];
  const remove = secure(async () => body(), { preAuthorize: permitAll });
  leave();
  await expect(run(remove)).rejects.toBe(gone);
  expect(body).not.toHaveBeenCalled();
  await run(() => runWith(admin, remove));
  expect(body).toHaveBeenCalledOnce();
});

it('shows the very authentication that it was given', async () => {
  const seen = [];
  onTestFinished(
    subscribeToAudit((_, { authentication }) => seen.push(authentication), { details: true }),
  );
  await request().run(() =>
    can((_, { authentication }) => !seen.push(authentication, currentAuthentication())),
  );
  expect(seen.map((each) => each === alice)).toEqual([true, true, true]);
});
