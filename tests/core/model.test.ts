// Vitest itself fails the run on any unhandled rejection.
import fc from 'fast-check';
import { map, Subject, timer } from 'rxjs';
import { liveAuthentication, runWith } from 'stream-authz';
import { expect, it, vi } from 'vitest';
import { audit } from '../support/engines.js';
import { kinds, settle, useVirtualTime } from '../support/kinds.js';
import { runs } from '../support/properties.js';
import { build, model, scenario } from '../support/scenario.js';
import { admin, alice, bob } from '../support/users.js';

useVirtualTime();
const sourceError = new Error('source');
const endOf = ({ errors: [error], completed }) =>
  completed ? 'complete' : error === sourceError ? 'error' : error?.name;

/** Runs three streams on one source and one rule. Only the first is ever interrupted. */
async function play(kind, { tree, events, sourceEnd, mode, concurrency, interruption }) {
  const log = {
    broken: [],
    outages: new Map(),
    hung: false,
    awaited: new Map(),
    concurrency,
    streams: { alice: 2, bob: 1, anonymous: 1 },
  };
  const [rule, input, live] = [build(tree, log), kind.source(), liveAuthentication(alice)];
  const options = { timeoutMs: 5000, concurrency };
  const operator = {
    filter: () => kind.postFilter(rule, options),
    drop: () => kind.postFilter(rule, { ...options, onError: 'drop' }),
    authorize: () => kind.postAuthorize(rule, options),
    mask: () =>
      kind.postAuthorize(rule, {
        ...options,
        onDenied: (_, element) => ({ ...element, masked: true }),
      }),
  }[mode];
  const guarded = operator()(input.stream);

  let interruptedAt;
  const interrupt = () => {
    if (endOf(streams[0]) || interruptedAt !== undefined) return;
    if (interruption.how === 'cancel') void streams[0].cancel();
    else live.revoke();
    interruptedAt = streams[0].values.length;
  };
  const onValue = (_, { values }) =>
    interruption?.when === 'element' && values.length > interruption.at && interrupt();
  const streams = [
    runWith(live, () => kind.consume(guarded, onValue)),
    runWith(alice, () => kind.consume(guarded)),
    runWith(bob, () => kind.consume(guarded)),
  ];
  if (interruption?.when === 'time') setTimeout(interrupt, interruption.at * 3);

  for (const [index, { key, gap }] of events.entries()) {
    if (gap > 0) await vi.advanceTimersByTimeAsync(gap);
    runWith(admin, () => input.emit({ index, key }));
  }
  input[sourceEnd](sourceError);
  await vi.runAllTimersAsync();
  await settle();
  expect([log.broken, input.opened, input.closed]).toEqual([[], 3, 3]);
  return { streams, log, interruptedAt };
}

/** Whether an outage may have failed this element, where the model would have decided it. */
function atRisk(tree, log, user, key) {
  let risk = false;
  model(tree, user, key, (node) => {
    risk ||= log.outages.get(node)?.includes(user + key) || (node.type === 'cached' && log.hung);
  });
  return risk;
}

/** Walks the source as the model would, and expects exactly what the stream gave. */
function expectModel({ tree, events, sourceEnd, mode }, log, user, run, interrupted) {
  const values = [];
  let end = sourceEnd;
  for (const [index, { key }] of events.entries()) {
    let verdict = model(tree, user, key);
    const arrived = run.values[values.length]?.index === index;
    const yields = verdict === 'grant' || (verdict === 'deny' && mode === 'mask');
    const failedHere =
      mode === 'drop' ||
      (endOf(run) === 'AuthorizationFailedError' && values.length === run.values.length);
    if (atRisk(tree, log, user, key) && !arrived && failedHere) verdict = 'fail';
    else if (yields) values.push({ index, key, ...(verdict === 'deny' && { masked: true }) });
    if (verdict === 'fail' && mode !== 'drop') end = 'AuthorizationFailedError';
    if (verdict === 'deny' && mode === 'authorize') end = 'AccessDeniedError';
    if (end !== sourceEnd) break;
  }
  if (interrupted) expect(run.values).toEqual(values.slice(0, run.values.length));
  else
    expect([run.values, endOf(run), run.errors.length + run.completed]).toEqual([values, end, 1]);
}

it('delivers what a sequential model does, whatever the rules, timing and faults', async () => {
  audit();
  const seen = { delivered: 0, outages: 0, interrupted: 0, compared: 0 };
  const property = fc.asyncProperty(scenario, async (given) => {
    const outcomes = [];
    for (const kind of kinds) {
      const { streams, log, interruptedAt } = await play(kind, given);
      const [first] = streams;
      const interrupted = interruptedAt !== undefined;
      streams.forEach((run, index) =>
        expectModel(given, log, index === 2 ? 'bob' : 'alice', run, interrupted && index === 0),
      );
      if (interrupted) {
        // An element whose next() had already resolved was delivered, though not yet seen.
        const inHand = kind.name === 'ix' && given.interruption.when === 'time' ? 1 : 0;
        expect(first.values.length - interruptedAt).toBeLessThanOrEqual(inHand);
        expect(first.errors.length + first.completed).toBe(
          given.interruption.how === 'revoke' ? 1 : 0,
        );
        seen.interrupted++;
      }
      seen.delivered += streams[1].values.length;
      seen.outages += log.outages.size;
      if (log.outages.size === 0 && !log.hung)
        outcomes.push(streams.slice(1).map((run) => [run.values, endOf(run)]));
    }
    if (outcomes.length === 2) {
      expect(outcomes[0]).toEqual(outcomes[1]);
      seen.compared++;
    }
  });
  await fc.assert(property, runs(500));
  // The generator must reach each kind of case, or the property proves little.
  for (const count of Object.values(seen)) expect(count).toBeGreaterThan(50);
});

it('delivers under whileAuthorized only while the newest question stands granted', async () => {
  const step = fc.oneof(
    fc.record({ type: fc.constant('emit') }),
    fc.record({ type: fc.constant('wait'), ms: fc.nat(6) }),
    fc.record({ type: fc.constant('signal'), granted: fc.boolean(), ms: fc.nat(8) }),
  );
  const property = fc.asyncProperty(
    fc.array(step, { maxLength: 30, size: 'max' }),
    fc.constantFrom('error', 'drop', 'pause'),
    async (steps, whenDenied) => {
      for (const kind of kinds) {
        const [input, recheck, expected] = [kind.source(), new Subject(), []];
        let [question, state, held, paused] = [undefined, 'granted', [], false];
        const rule = () => {
          const mine = question;
          if (!mine) return true;
          const decide = () => {
            if (question !== mine || state === 'ended') return mine.granted;
            if (mine.granted) expected.push(...held);
            [held, paused] = [[], !mine.granted && whenDenied === 'pause'];
            state = mine.granted ? 'granted' : whenDenied === 'error' ? 'ended' : 'denied';
            return mine.granted;
          };
          return timer(mine.ms).pipe(map(decide));
        };
        const run = await kind.run(
          kind.whileAuthorized(rule, { recheck, whenDenied })(input.stream),
        );
        for (const [index, next] of steps.entries()) {
          if (next.type === 'signal' && state !== 'ended') {
            [question, state] = [{ ...next }, 'asking'];
            recheck.next();
          } else if (next.type === 'emit') {
            if (state === 'granted') expected.push(index);
            if (state === 'asking' && !paused) held.push(index);
            input.emit(index);
          }
          await settle(next.type === 'wait' ? next.ms : 0);
        }
        await settle(10);
        await run.cancel();
        expect([run.values, run.errors.length, input.closed]).toEqual([
          expected,
          Number(state === 'ended'),
          input.opened,
        ]);
      }
    },
  );
  await fc.assert(property, runs(200));
});
