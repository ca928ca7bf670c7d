import {
  firstValueFrom,
  fromEvent,
  map,
  NEVER,
  of,
  ReplaySubject,
  takeUntil,
  timer,
  type Observable,
} from 'rxjs';
import { now } from '../foundation/clock.js';
import { ConfigurationError } from '../foundation/errors.js';
import { knownOptions } from '../foundation/validate.js';
import type { Authentication } from '../identity/authentication.js';
import type { Answer, Eventually } from '../rules/answer.js';
import { bulk, sharedBulk, type BulkOptions, type BulkRequest } from '../rules/bulk.js';
import type { BuiltRule, RuleContext } from '../rules/rule.js';
import { areEqual } from './equality.js';

/** How a scripted authorizer behaves. Calls count from 1. */
export interface Script<T> {
  /** The allowed elements, the allowed elements by user name, or a function that decides. */
  allow:
    | readonly T[]
    | Readonly<Record<string, readonly T[]>>
    | ((element: T, authentication: Authentication) => Answer);
  /**
   * The virtual time that a call takes. A list gives a time for each call, and its last entry
   * applies to all later calls.
   */
  latencyMs?: number | readonly number[];
  /** The call that fails, after its latency. */
  failOn?: number;
  /** The call that never answers. */
  silentOn?: number;
  /** Answer with Promises, which need `marbleTest`: `TestScheduler` cannot control them. */
  promises?: boolean;
}

/** One call that a scripted authorizer received. */
export interface ScriptedCall<T> {
  readonly elements: T[];
  /** The scheduler's time when it was made. */
  readonly time: number;
  /** Whether its signal aborted before it had answered. */
  readonly aborted: boolean;
}

/** A fake permission backend, which records what it is asked. */
export interface ScriptedAuthorizer<T, Answers = Eventually<Answer[]>, Keys = Eventually<T[]>> {
  /** A bulk function, to hand to the code under test. */
  readonly fn: (elements: readonly T[], context: RuleContext) => Answers;
  /** A function for `bulkByKey`, which replies with the allowed keys. `allow` then lists keys. */
  readonly byKey: (keys: readonly T[], context: RuleContext) => Keys;
  /** A rule that makes one call per element. */
  readonly each: (element: T, context: RuleContext) => Eventually<Answer>;
  /** A `bulk` rule on this backend. */
  bulk(options?: BulkOptions): BuiltRule<T>;
  /** A `sharedBulk` rule on this backend. */
  sharedBulk(options?: BulkOptions): BuiltRule<T>;
  /** Every call so far. */
  readonly calls: readonly ScriptedCall<T>[];
  /** Each call's elements as it is made, for a marble line. */
  readonly batches: Observable<T[]>;
  /** Each aborted call's elements as it is aborted. */
  readonly aborts: Observable<T[]>;
}

const SCRIPT_KEYS = ['allow', 'latencyMs', 'failOn', 'silentOn', 'promises'];

function decide<T>({ allow }: Script<T>, { subject, authentication }: BulkRequest<T>): Answer {
  if (typeof allow === 'function') return allow(subject, authentication);
  const isSubject = (element: unknown): boolean => areEqual(element, subject);
  if (Array.isArray(allow)) return allow.some(isSubject);
  const { name, level } = authentication;
  const allowed = new Map(Object.entries(allow as Record<string, readonly T[]>)).get(name);
  // A test that forgot its user would see every element denied, and might pass.
  if (!allowed && level === 'anonymous') {
    const fix = `Use withMockUser or, to test a visitor, add ${name}: [] to allow.`;
    throw new ConfigurationError('scriptedAuthorizer', 'no user', fix);
  }
  return allowed?.some(isSubject) ?? false;
}

/**
 * Makes a backend that answers as the script says, in virtual time.
 *
 * @example
 * ```ts
 * import { scriptedAuthorizer } from 'stream-authz/testing';
 *
 * const backend = scriptedAuthorizer({ allow: { ann: ['a'] }, latencyMs: 2 });
 * const rule = backend.bulk({ maxSize: 2 });
 * ```
 */
export function scriptedAuthorizer<T = string>(
  script: Script<T> & { promises: true },
): ScriptedAuthorizer<T, Promise<Answer[]>, Promise<T[]>>;
/** Makes a backend that answers with Observables, as `TestScheduler` needs. */
export function scriptedAuthorizer<T = string>(script: Script<T>): ScriptedAuthorizer<T>;
export function scriptedAuthorizer<T>(script: Script<T>): ScriptedAuthorizer<T> {
  knownOptions('scriptedAuthorizer', script, SCRIPT_KEYS);
  const latencies = [script.latencyMs ?? 0].flat();
  const calls: ScriptedCall<T>[] = [];
  const batches = new ReplaySubject<T[]>();
  const aborts = new ReplaySubject<T[]>();

  function respond<R>(
    requests: readonly BulkRequest<T>[],
    signal: AbortSignal,
    toReply: (answers: Answer[]) => R,
  ): Eventually<R> {
    const call = { elements: requests.map(({ subject }) => subject), time: now(), aborted: false };
    const number = calls.push(call);
    // Decide now and reply later, as a real backend reads its data before its
    // reply crosses the network.
    const answers = requests.map((request) => decide(script, request));
    const aborted = fromEvent(signal, 'abort');
    const listening = aborted.subscribe(() => {
      call.aborted = true;
      aborts.next(call.elements);
    });
    batches.next(call.elements);

    const latency = latencies[number - 1] ?? latencies.at(-1) ?? 0;
    const wait = number === script.silentOn ? NEVER : latency > 0 ? timer(latency) : of(0);
    const reply = wait.pipe(
      map(() => {
        listening.unsubscribe();
        if (number === script.failOn) throw new Error(`Scripted failure of call ${number}`);
        return toReply(answers);
      }),
    );
    return script.promises ? firstValueFrom(reply.pipe(takeUntil(aborted))) : reply;
  }

  const bulkFunction =
    <R>(toReply: (answers: Answer[], elements: readonly T[]) => R) =>
    (elements: readonly T[], { authentication, signal }: RuleContext): Eventually<R> => {
      const requests = elements.map((subject) => ({ subject, authentication }));
      return respond(requests, signal, (answers) => toReply(answers, elements));
    };
  const scripted = bulkFunction((answers) => answers);
  return {
    fn: scripted,
    byKey: bulkFunction((answers, keys) => keys.filter((_, index) => answers[index] === true)),
    each: (subject, { authentication, signal }) =>
      respond([{ subject, authentication }], signal, ([answer = false]) => answer),
    bulk: (options) => bulk(scripted, options),
    sharedBulk: (options) =>
      sharedBulk<T>(
        (requests, { signal }) => respond(requests, signal, (answers) => answers),
        options,
      ),
    calls,
    batches: batches.asObservable(),
    aborts: aborts.asObservable(),
  };
}
