// Whatever ends a stream, and whenever, each element that was read has an outcome or is discarded.
import fc from 'fast-check';
import { concatMap, defer, from, map, of, Subject, tap, timer } from 'rxjs';
import { bulk, liveAuthentication, permitAll, runWith, subscribeToAudit } from 'stream-authz';
import { mockUser } from 'stream-authz/testing';
import { expect, it, vi } from 'vitest';
import { captureWarnings, forBothKinds } from '../support/kinds.js';
import { runs } from '../support/properties.js';

const ANSWERS = ['grant', 'grant', 'grant', 'grant', 'grant', 'deny', 'deny', 'throw', 'hang'];
const TIMEOUT_MS = 20;

const scenario = fc.record({
  jobs: fc.array(
    fc.record({ answer: fc.constantFrom(...ANSWERS), gap: fc.constantFrom(0, 0, 0, 1, 7) }),
    { maxLength: 24, size: 'max' },
  ),
  sourceFails: fc.boolean(),
  rule: fc.constantFrom('sync', 'async', 'bulk'),
  latencies: fc.array(fc.nat(8), { minLength: 1, maxLength: 3 }),
  check: fc.constantFrom('decide', 'filter', 'drop', 'authorize', 'mask', 'watch', 'secure'),
  maxPending: fc.constantFrom(3, 1000, 1000),
  consumerMs: fc.constantFrom(0, 0, 3),
  how: fc.constantFrom('cancel', 'abort', 'revoke', 'expire', 'recheck'),
  when: fc.constantFrom('time', 'read', 'asked', 'audited', 'delivered'),
  at: fc.nat(14),
});

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const fault = new Error('fault');

function ruleOf({ rule, latencies }, asked) {
  let calls = 0;
  const answerFor = ({ answer }) => {
    if (answer === 'throw' || answer === 'hang') return fault;
    return answer === 'grant';
  };
  const later = (give) => sleep(latencies[calls++ % latencies.length]).then(give);
  if (rule === 'bulk')
    return bulk((jobs) => (asked(), later(() => jobs.map(answerFor))), { maxSize: 4 });
  return (job) => {
    asked();
    const give = () => {
      if (answerFor(job) === fault) throw fault;
      return answerFor(job) === true;
    };
    if (rule === 'sync') return give();
    return job.answer === 'hang' ? new Promise<boolean>(() => undefined) : later(give);
  };
}

/** What the consumer gets for a job that has its outcome. Undefined if it can have none. */
function outputsOf(check, { id, answer }) {
  if (check === 'decide')
    return [`${{ grant: 'granted', deny: 'denied' }[answer] ?? 'failed'} ${id}`];
  if (answer === 'grant' || check === 'watch') return [id];
  if (answer === 'deny') return check === 'mask' ? ['masked'] : [];
  return check === 'drop' ? [] : undefined;
}

forBothKinds('onDiscard', (kind) => {
  function sourceOf(jobs, fails, onRead) {
    const end = () => {
      if (fails) throw fault;
    };
    if (kind.name === 'rxjs')
      return from<{ gap: number }[]>(jobs).pipe(
        concatMap((job) => (job.gap ? timer(job.gap).pipe(map(() => job)) : of(job))),
        // The source ends the stream, if it does, before it emits.
        tap({ next: onRead.before, complete: end }),
        tap(onRead.record),
      );
    return (async function* () {
      for (const job of jobs) {
        if (job.gap) await sleep(job.gap);
        onRead.before();
        onRead.record(job);
        yield job;
      }
      end();
    })();
  }

  function consume(stream, consumerMs, take) {
    if (kind.name === 'rxjs') {
      const subscription = defer(() => stream).subscribe({ next: take, error: () => undefined });
      return () => subscription.unsubscribe();
    }
    const iterator = stream[Symbol.asyncIterator]();
    (async () => {
      for await (const value of iterator) {
        take(value);
        if (consumerMs) await sleep(consumerMs);
      }
    })().catch(() => undefined);
    return () => void iterator.return();
  }

  async function play(given) {
    const { check, how, when, at } = given;
    const jobs = given.jobs.map((job, id) => ({ ...job, id }));
    const [read, delivered, discarded] = [[], [], []] as [object[], unknown[], object[]];
    const [controller, recheck] = [new AbortController(), new Subject()];
    const expiresAt = Date.now() + (how === 'expire' ? at + 1 : 100_000);
    const user = liveAuthentication(mockUser({ expiresAt }));
    let [cancel, isMember, events] = [() => undefined, true, 0];
    const interrupt = {
      cancel: () => cancel(),
      abort: () => controller.abort(),
      revoke: () => user.revoke(),
      expire: () => undefined,
      recheck: () => ((isMember = false), recheck.next(undefined)),
    }[how];
    const reached = (point) => () => {
      if (when === point && events++ === at) interrupt();
    };
    const source = sourceOf(jobs, given.sourceFails, {
      before: reached('read'),
      record: (job) => read.push(job),
    });
    const rule = ruleOf(given, reached('asked'));
    const options = {
      onDiscard: (job) => discarded.push(job),
      signal: controller.signal,
      timeoutMs: TIMEOUT_MS,
      maxPending: given.maxPending,
    };
    const watch = () => sleep(4).then(() => isMember);
    const guarded = {
      decide: () => kind.decide(rule, options)(source),
      filter: () => kind.postFilter(rule, options)(source),
      drop: () => kind.postFilter(rule, { ...options, onError: 'drop' })(source),
      authorize: () => kind.postAuthorize(rule, options)(source),
      mask: () => kind.postAuthorize(rule, { ...options, onDenied: () => 'masked' })(source),
      watch: () => kind.whileAuthorized(watch, { ...options, recheck })(source),
      secure: kind.secure(() => source, {
        whileAuthorized: { rule: watch, recheck },
        preAuthorize: permitAll,
        postFilter: { rule, ...options },
        filterFields: { id: () => sleep(1).then(() => true) },
      }),
    }[check];
    const stopAudit = subscribeToAudit(reached('audited'), { grants: true });
    const delivering = reached('delivered');
    cancel = runWith(user, () =>
      consume(guarded(), given.consumerMs, (output) => {
        const { outcome, value, withheld, id = output } = output;
        delivered.push(outcome ? `${outcome} ${(value ?? withheld).id}` : id);
        delivering();
      }),
    );
    if (when === 'time') setTimeout(() => interrupt(), at * 2);
    await vi.advanceTimersByTimeAsync(2000);
    stopAudit();
    return { read, delivered, discarded };
  }

  it('accounts for every element exactly once, and in order', async () => {
    const warnings = captureWarnings();
    const checksThatDiscarded = new Set();
    const property = fc.asyncProperty(scenario, async (given) => {
      const { read, delivered, discarded } = await play(given);
      if (discarded.length > 0) checksThatDiscarded.add(given.check);
      const settled = read.filter((job) => !discarded.includes(job));
      expect(settled.flatMap((job) => outputsOf(given.check, job))).toEqual(delivered);
      // Each of a function's checks gives back its own elements, in order.
      if (given.check === 'secure') {
        expect(new Set(discarded).size).toBe(discarded.length);
        expect(settled.length + discarded.length).toBe(read.length);
      } else expect([...settled, ...discarded]).toEqual(read);
    });
    await fc.assert(property, runs(600));
    expect([checksThatDiscarded.size, warnings]).toEqual([7, []]);
  });
});
