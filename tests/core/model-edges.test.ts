// The model of tests/core/model.test.ts, taken to where the library meets code that it did not write.
import { EventEmitter, on } from 'node:events';
import { PassThrough } from 'node:stream';
import fc from 'fast-check';
import {
  asapScheduler,
  concatMap,
  defer,
  delay,
  identity,
  map,
  merge,
  mergeAll,
  NEVER,
  observeOn,
  of,
  pipe,
  queueScheduler,
  repeat,
  retry,
  share,
  shareReplay,
  Subject,
  subscribeOn,
  take,
  takeUntil,
  tap,
} from 'rxjs';
import {
  bulk,
  createAuthentication,
  currentAuthentication,
  liveAuthentication,
  permitAll,
  runWith,
  secure,
} from 'stream-authz';
import * as ix from 'stream-authz/ix';
import * as rx from 'stream-authz/rxjs';
import { expect, it } from 'vitest';
import { captureWarnings, kinds, settle, useVirtualTime } from '../support/kinds.js';
import { runs } from '../support/properties.js';
import { admin, alice, bob } from '../support/users.js';

useVirtualTime();
const steps = (...kinds) => fc.array(fc.oneof(...kinds), { maxLength: 20, size: 'max' });

function nodeStream() {
  const stream = new PassThrough({ objectMode: true });
  return {
    stream,
    send: (value) => stream.destroyed || stream.write(value),
    freed: () => stream.destroyed,
  };
}
const SOURCES = {
  node: nodeStream,
  web(state = {}) {
    const stream = new ReadableStream({
      start: (controller) => void (state.controller = controller),
      cancel: () => void (state.freed = true),
    });
    return {
      stream,
      send: (value) => state.freed || state.controller.enqueue(value),
      freed: () => state.freed,
    };
  },
  events(emitter = new EventEmitter()) {
    const freed = () => emitter.eventNames().length === 0;
    return { stream: on(emitter, 'x'), send: (value) => emitter.emit('x', value), freed };
  },
};
// The elements of `events.on` are arrays.
const optionsOf = (check) => (check === 'postFilter' ? { each: false } : {});
const WAYS = {
  operator: (stream, check, rule) => ix[check](rule, optionsOf(check))(stream),
  promised: (stream, check, rule) =>
    secure(async () => stream, { [check]: { rule, ...optionsOf(check) } })(),
  twice: (stream, check, rule) =>
    secure(async () => WAYS.promised(stream, check, rule), { preAuthorize: permitAll })(),
};
const RULES = {
  sync: () => true,
  slow: () => new Promise((resolve) => setTimeout(resolve, 2, true)),
  bulk: bulk(async (values) => values.map(() => true), { maxSize: 2 }),
};
const oneOf = (table) => fc.constantFrom(...Object.keys(table));

it('gives a foreign source in order until its owner ends, then nothing, and frees it', async () => {
  const seen = { delivered: 0, withheld: 0, unread: 0 };
  const property = fc.asyncProperty(
    fc.record({
      kind: oneOf(SOURCES),
      way: oneOf(WAYS),
      rule: oneOf(RULES),
      check: fc.constantFrom('preAuthorize', 'postFilter', 'whileAuthorized'),
      ending: fc.constantFrom('revoke', 'expire', 'abort'),
      script: steps(fc.constantFrom('send', 'send', 'read', 'wait')),
    }),
    async ({ kind, way, rule, check, ending, script }) => {
      captureWarnings();
      const [source, live, request] = [
        SOURCES[kind](),
        liveAuthentication(alice),
        new AbortController(),
      ];
      const opening = runWith(live, async () => WAYS[way](source.stream, check, RULES[rule]), {
        signal: request.signal,
      });
      await settle(10);
      const stream = await opening;
      const iterator = runWith(live, () => stream[Symbol.asyncIterator]());
      const [values, errors] = [[], []];
      let [sent, asked] = [0, 0];
      // One at a time: Node's own iterators do not survive an error under overlapping reads.
      let turn = Promise.resolve();
      const read = () =>
        (turn = turn
          .then(() => runWith(admin, () => iterator.next()))
          .then(
            ({ done, value }) => done || values.push(Number(value)),
            (error) => errors.push(error),
          ));
      for (const step of script) {
        if (step === 'send') runWith(bob, () => source.send(sent++));
        else if (step === 'read') void read(asked++);
        await settle(step === 'wait' ? 3 : 0);
      }
      await settle(200);
      const expected = Array.from({ length: Math.min(sent, asked) }, (_, index) => index);
      expect(values).toEqual(expected);

      if (ending === 'revoke') live.revoke();
      else if (ending === 'abort') request.abort();
      else live.update(createAuthentication({ name: 'alice', expiresAt: Date.now() + 1 }));
      await settle(1);
      expect(source.freed()).toBe(true);
      source.send(sent);
      await read();
      expect([values, errors.length > 0]).toEqual([expected, true]);
      seen.delivered += values.length;
      seen.withheld += Number(sent > asked);
      seen.unread += Number(asked === 0);
    },
  );
  await fc.assert(property, runs(400));
  for (const count of Object.values(seen)) expect(count).toBeGreaterThan(30);
});

it("never gives a subscriber another user's view, whoever publishes, restarts or shares", async () => {
  const me = () => currentAuthentication().name;
  const isMine = (owner, { authentication }) => owner === authentication.name;
  const users = { alice, bob, admin, anonymous: undefined };
  const as = (user, fn) => (user ? runWith(user, fn) : fn());
  const mine = secure(async (owners) => owners, { postFilter: isMine });
  const BEFORE = {
    nothing: identity,
    share: share(),
    asap: observeOn(asapScheduler),
    queue: observeOn(queueScheduler),
    delay: delay(1),
  };
  const GUARDS = {
    operator: (changes) => changes.pipe(mergeAll(), rx.postFilter(isMine)),
    deferred: (changes) => defer(() => GUARDS.operator(changes)),
    secured: (changes) => defer(rx.secure(() => changes.pipe(mergeAll()), { postFilter: isMine })),
    inner: concatMap((owners) => GUARDS.secured(of(owners))),
    promised: pipe(concatMap(mine), mergeAll()),
  };
  const SHARES = { nothing: identity, share: share(), replay: shareReplay(1) };
  const AFTER = {
    nothing: identity,
    merge: (stream) => merge(stream, NEVER),
    takeUntil: takeUntil(new Subject()),
    guard: rx.preAuthorize(permitAll),
    asap: observeOn(asapScheduler),
    later: subscribeOn(asapScheduler),
  };
  const seen = { restarted: 0, refused: 0 };
  const property = fc.asyncProperty(
    fc.record({
      before: oneOf(BEFORE),
      guard: oneOf(GUARDS),
      shared: oneOf(SHARES),
      after: oneOf(AFTER),
      script: steps(
        fc.tuple(
          fc.constantFrom('publish', 'publish', 'online', 'online', 'wait', 'wait', 'revoke'),
          oneOf(users),
        ),
      ),
    }),
    async ({ before, guard, shared, after, script }) => {
      const [changes, online] = [new Subject(), new Subject()];
      const whenOnline = { delay: () => online };
      const refusals = [];
      const stream = changes.pipe(
        BEFORE[before],
        GUARDS[guard],
        SHARES[shared],
        tap({ error: (error) => error.name === 'ConfigurationError' && refusals.push(error) }),
        take(1),
        repeat(whenOnline),
        retry(whenOnline),
        AFTER[after],
        map((owner) => [owner, me()]),
      );
      const clients = ['alice', 'bob', 'anonymous'].map((name) => {
        const live = users[name] && liveAuthentication(users[name]);
        return { name, live, run: as(live, () => kinds[0].consume(stream)) };
      });
      for (const [step, name] of script) {
        const client = clients.find((each) => each.name === name && each.live);
        if (step === 'online') as(users[name], () => online.next());
        else if (step === 'publish') as(users[name], () => changes.next(Object.keys(users)));
        else await settle(2);
        // A replay gives a user again what that user was given before.
        if (step === 'revoke' && client && shared !== 'replay')
          client.last ??= (client.live.revoke(), client.run.values.length);
      }
      await settle(2);
      for (const { name, run, last = run.values.length } of clients) {
        run.cancel();
        expect(run.values).toEqual(Array(last).fill([name, name]));
        seen.restarted += Number(last > 1);
      }
      if (shared === 'nothing') expect(refusals).toEqual([]);
      seen.refused += Number(refusals.length > 0);
      if (shared !== 'replay') expect(changes.observed).toBe(false);
      changes.complete();
      await settle(2);
    },
  );
  await fc.assert(property, runs(400));
  for (const count of Object.values(seen)) expect(count).toBeGreaterThan(30);
});
