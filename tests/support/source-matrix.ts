import { setTimeout as delay } from 'node:timers/promises';
import { Subject } from 'rxjs';
import * as authz from 'stream-authz';
import * as ix from 'stream-authz/ix';
import { describe, expect, it, vi } from 'vitest';
import { decorated } from './decorate.js';
import { captureWarnings } from './kinds.js';
import { alice } from './users.js';

const { createAuthentication, liveAuthentication, runWith, secure, secureObject } = authz;
const decoratorOf = (check, rule, options) =>
  authz[check[0].toUpperCase() + check.slice(1)](rule, options);

/** Each takes a function that opens the source, and one check; and gives the guarded stream. */
const WAYS = {
  operator: (open, check, rule, options) => ix[check](rule, { ...options, close: true })(open()),
  secure: (open, check, rule, options) => ix.secure(open, { [check]: { rule, ...options } })(),
  promised: (open, check, rule, options) =>
    secure(async () => open(), { [check]: { rule, ...options } })(),
  decorator(open, ...check) {
    return decorated(decoratorOf(...check), async () => open())();
  },
  'class rule'(open, ...check) {
    class Service {
      async read() {
        return open();
      }
    }
    return new (decoratorOf(...check)(Service))().read();
  },
  secureObject: (open, check, rule, options) =>
    secureObject(
      { read: open },
      { read: { [check]: { rule, ...options }, returns: 'promise' } },
    ).read(),
};

const CHECKS = ['preAuthorize', 'postAuthorize', 'postFilter', 'whileAuthorized'];
const gone = new Error('gone');

/** Sets up one user, one source and one guard, whose rule takes a turn of the event loop. */
async function arrange(make, way, check, { granted = true, broken = false } = {}) {
  const [live, controller, recheck] = [
    liveAuthentication(alice),
    new AbortController(),
    new Subject(),
  ];
  const scene = { live, controller, recheck, granted, opened: false, warnings: captureWarnings() };
  const source = await make(broken);
  const open = () => ((scene.opened = true), source.open());
  const rule = async () => (await delay(broken ? 15 : 1), scene.granted);
  // The elements of `events.on` are arrays.
  const options = { whileAuthorized: { recheck }, preAuthorize: {} }[check] ?? { each: false };
  const { signal } = controller;
  const stream = runWith(live, async () => WAYS[way](open, check, rule, options), { signal });
  return Object.assign(scene, {
    source,
    stream,
    iterate: async () => (await stream)[Symbol.asyncIterator](),
    async expectReleased() {
      if (!scene.opened) return;
      // JavaScript cannot interrupt a generator that is inside an await.
      if (source.stubborn) source.send();
      await vi.waitFor(async () => expect(await source.released()).toBe(true), { interval: 2 });
      expect(scene.warnings).toEqual([]);
    },
  });
}

/** Reads one element, and leaves the next `next()` waiting if the source can be idle. */
async function midStream(scene) {
  const iterator = await scene.iterate();
  expect(await iterator.next()).toMatchObject({ done: false });
  const waiting = scene.source.send && iterator.next().catch((error) => ({ error }));
  await delay(2);
  const outcome = () => waiting ?? iterator.next().catch((error) => ({ error }));
  return { iterator, outcome };
}

const ENDINGS = {
  revoke: [({ live }) => live.revoke(), { status: 401, reason: 'revoked' }],
  expiry: [
    ({ live }) => {
      live.update(createAuthentication({ name: 'alice', expiresAt: Date.now() + 2 }));
      return delay(6);
    },
    { status: 401, reason: 'expired' },
  ],
  abort: [({ controller }) => controller.abort(gone), gone],
};

/**
 * Runs every way in and every ending over these sources. Each maker gives `open()`, whose stream has
 * an element ready, `released()` and, if it then goes idle, `send()`. A `broken` one fails at once.
 */
export function sourceMatrix(sources) {
  const cases = Object.keys(WAYS).flatMap((way) => CHECKS.map((check) => [way, check]));
  describe.each(Object.entries(sources))('%s', (_, make) => {
    describe.each(cases)('%s, %s', (way, check) => {
      it.each(Object.entries(ENDINGS))('%s in mid-stream', async (_, [end, error]) => {
        const scene = await arrange(make, way, check);
        const { outcome } = await midStream(scene);
        await end(scene);
        scene.source.send?.();
        expect(await outcome()).toMatchObject({ error });
        await scene.expectReleased();
      });

      it.each(['revoke', 'abort'])('%s before the first read', async (ending) => {
        const [end, error] = ENDINGS[ending];
        const scene = await arrange(make, way, check);
        const stream = await scene.stream;
        if (stream.readable) stream.on('error', () => undefined);
        end(scene);
        await scene.expectReleased();
        await expect((await scene.iterate()).next()).rejects.toMatchObject(error);
      });

      it('cancel', async () => {
        const scene = await arrange(make, way, check);
        const { iterator } = await midStream(scene);
        const stream = await scene.stream;
        // The iterators of Node's own streams wait behind their read, with or without a guard.
        if (stream.readable) stream.destroy();
        else if (stream instanceof ReadableStream)
          await Promise.all([iterator.return(), scene.source.send()]);
        else await iterator.return();
        await scene.expectReleased();
      });

      // A filter's denial ends nothing.
      it.each(check === 'postFilter' ? [] : ['denial'])('%s', async () => {
        const watching = check === 'whileAuthorized';
        const scene = await arrange(make, way, check, { granted: watching });
        const denial = { status: 403 };
        if (watching) {
          const { outcome } = await midStream(scene);
          scene.granted = false;
          scene.recheck.next();
          scene.source.send?.();
          expect(await outcome()).toMatchObject({ error: denial });
        } else
          await expect(scene.iterate().then((each) => each.next())).rejects.toMatchObject(denial);
        expect(scene.opened).toBe(way === 'operator' || check !== 'preAuthorize');
        await scene.expectReleased();
      });

      it('an error before the first read', async () => {
        const scene = await arrange(make, way, check, { broken: true });
        const stream = await scene.stream;
        await delay(5);
        await expect(stream[Symbol.asyncIterator]().next()).rejects.toMatchObject(
          scene.source.error,
        );
      });
    });
  });
}
