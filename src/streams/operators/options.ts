import type { Verdict } from '../../core/verdict.js';
import { AuthorizeStep, FilterStep } from '../../core/decision.js';
import type { Step } from '../../core/step.js';
import type { Observable } from 'rxjs';
import {
  DEFAULTS,
  type AuthorizeCheck,
  type Check,
  type FilterCheck,
  type WatchCheck,
} from '../checks.js';
import type { AccessDeniedError } from '../../foundation/errors.js';
import {
  abortSignal,
  callable,
  choice,
  count,
  duration,
  knownOptions,
  optional,
  throwConfigError,
} from '../../foundation/validate.js';
import { requireAuthentication, type Authentication } from '../../identity/authentication.js';
import { MembersStep } from '../each/step.js';
import { readPlace, type MembersPlace } from '../each/place.js';
import { screenFor, type Screen } from '../each/screen.js';
import type { PlaceKey } from '../each/types.js';
import { nodeOf, type RuleNode } from '../../rules/rule.js';

/** The options of every check. */
export interface CheckOptions {
  /** The owner. Default: who applied the operator, else who started the stream. */
  authentication?: Authentication;
  /** Longest wait for one answer or bulk reply. Default 10,000. */
  timeoutMs?: number;
  /** Most elements that a push source may have waiting. Default 1,000,000. */
  maxPending?: number;
  /** Element-wise async answers awaited at once. Default 16. */
  concurrency?: number;
  /** Ends the stream with the signal's reason. */
  signal?: AbortSignal;
  /**
   * For an async iterable with a closing method of its own, such as a cursor: true to call it when
   * the stream ends, or false if the source is shared. An Observable ignores it.
   */
  close?: boolean;
}

/** The option of a check that is no method's. */
export interface TargetOption<Target = unknown> {
  /** Becomes the context's `target`, as a transaction may. Two targets never share a bulk call. */
  target?: Target;
}

/** The option of a check that may hold elements when its stream ends. */
export interface DiscardOptions<T = unknown> {
  /**
   * Gets, in order, each element that was read but that the stream's end kept from an outcome. That
   * includes one whose failed check ends the stream, and what `'pause'` throws away, but not what
   * was denied or dropped. Under `each`, it gets the whole element.
   *
   * It runs as the owner before the source is closed, or later for a `next()` that was in flight.
   * It is not awaited, and its error becomes a warning.
   */
  onDiscard?(element: T): unknown;
}

/** The options of `preAuthorize` and `postAuthorize`. */
export interface AuthorizeOptions<T = unknown, Fallback = unknown> extends CheckOptions {
  /**
   * Returns a fallback for what was denied, or throws your own error. Under `preAuthorize`, the
   * fallback is the stream's only element. Under `each`, this gets the denied member, and the
   * fallback replaces the whole element.
   */
  onDenied?: (error: AccessDeniedError, subject: T) => Fallback;
}

/** The options of `postFilter` and `preFilter`. */
export interface FilterOptions extends CheckOptions {
  /** `'drop'` withholds and reports elements whose check failed, and goes on. Default `'fail'`. */
  onError?: 'fail' | 'drop';
}

/** The options of a check that delivers only a collection and the keys that are named beside it. */
export interface KeepOptions<Where = PlaceKey, Kept = PlaceKey> {
  /** The key or index that holds the collection. One that is `null` or missing stays so. */
  each: Where;
  /** The other keys to deliver, which no rule judges. Everything else is left out. */
  keep: readonly Kept[];
}

/** The options of a check whose elements are no collections, or are the collections themselves. */
export interface NoKeep<Where = unknown> {
  /** For an array, a Set or a Map: `true` judges each member, and `false` judges it whole. */
  each?: Where;
  keep?: undefined;
}

/** The options of `whileAuthorized`. */
export interface WhileAuthorizedOptions<T = unknown, Fallback = unknown> extends AuthorizeOptions<
  T,
  Fallback
> {
  /** Asks again on each value. */
  recheck?: Observable<unknown> | AsyncIterable<unknown>;
  /** Asks again at this interval. */
  everyMs?: number;
  /** End the stream (default), discard its elements, or release its source until a grant. */
  whenDenied?: 'error' | 'drop' | 'pause';
  /** Hears the first answer and every change of answer. */
  onChange?: (granted: boolean, denial?: AccessDeniedError) => void;
}

const COMMON = ['timeoutMs', 'maxPending', 'concurrency', 'signal'];

const FOR_ELEMENTS = [...COMMON, 'onDiscard'];

const CHECKS = {
  whileAuthorized: {
    role: 'watch',
    options: [...FOR_ELEMENTS, 'onDenied', 'recheck', 'everyMs', 'whenDenied', 'onChange'],
  },
  preFilter: { role: 'filter', options: [...FOR_ELEMENTS, 'onError', 'each', 'keep'] },
  preAuthorize: { role: 'start', options: [...COMMON, 'onDenied'] },
  postFilter: { role: 'filter', options: [...FOR_ELEMENTS, 'onError', 'each', 'keep'] },
  postAuthorize: { role: 'authorize', options: [...FOR_ELEMENTS, 'onDenied', 'each', 'keep'] },
  filterFields: { role: 'filter', options: [...FOR_ELEMENTS, 'onError', 'each', 'keep', 'mask'] },
  decide: { role: 'decide', options: [...FOR_ELEMENTS, 'each'] },
  liveView: {
    role: 'filter',
    // prettier-ignore
    options: [...COMMON, 'onError', 'each', 'key', 'load', 'isDeleted', 'recheck', 'equals', 'fields', 'maxEntities', 'queue', 'reset', 'allowChecksAhead'],
  },
  authorize: { role: 'authorize', options: ['timeoutMs', 'signal', 'each'] },
  authorizeAll: { role: 'authorize', options: ['timeoutMs', 'signal', 'each'] },
  authorizeWrite: { role: 'authorize', options: ['timeoutMs', 'signal', 'each'] },
  authorizeSearch: { role: 'authorize', options: ['timeoutMs', 'signal'] },
  can: { role: 'filter', options: ['timeoutMs', 'signal', 'each'] },
  explain: { role: 'filter', options: ['timeoutMs', 'signal', 'each'] },
  conditionOf: { role: 'filter', options: ['timeoutMs', 'signal'] },
  readPage: { role: 'filter', options: ['timeoutMs', 'signal', 'onError', 'each'] },
} as const;

/** The name of a check that takes a rule. */
export type CheckName = keyof typeof CHECKS;

/** The sort of check that goes by a name. */
export type CheckNamed<Name extends CheckName> = Extract<
  Check,
  { role: (typeof CHECKS)[Name]['role'] }
>;

type AllSettings = Omit<WatchCheck, 'name' | 'role' | 'rule'> &
  Pick<FilterCheck, 'onError'> & { each: unknown };

function takes(name: CheckName, option: string): boolean {
  return (CHECKS[name].options as readonly string[]).includes(option);
}

/** What a check refuses to judge, given its option `each`. */
function screenOf(name: CheckName, rule: RuleNode, each: unknown): Screen | undefined {
  if (!takes(name, 'each')) return undefined;
  if (each === false || rule.ignoresSubject) return screenFor(name);
  if (each !== undefined) {
    return screenFor(name, 'It is a member: flatten the list, or make each member an object.');
  }
  const members = takes(name, 'keep') ? 'Say each: true to judge its members' : 'Give one member';
  return screenFor(name, `${members}, or say each: false to judge it whole.`);
}

/**
 * A check with these settings, or the defaults. All have one shape, since every element reads one.
 */
export function checkOf<Name extends CheckName>(
  name: Name,
  rule: RuleNode,
  settings: Partial<AllSettings> = DEFAULTS,
): CheckNamed<Name> {
  const { timeoutMs, maxPending, concurrency, authentication, signal } = settings;
  const { onDenied, onError = 'fail', recheck, everyMs, whenDenied = 'error', onChange } = settings;
  const { role } = CHECKS[name];
  // prettier-ignore
  return {
    name, role, rule, timeoutMs, maxPending, concurrency, authentication, signal,
    onDenied, onError, recheck, everyMs, whenDenied, onChange, step: undefined,
    onDiscard: settings.onDiscard, target: settings.target, contentOf: undefined,
    screen: screenOf(name, rule, settings.each),
  } as Check as CheckNamed<Name>;
}

/**
 * Validates the options that a guard reads, apart from `recheck`. `alsoKnown` names those that only
 * some callers have.
 */
export function readSettings<Name extends CheckName>(
  name: Name,
  node: RuleNode,
  given: unknown = {},
  alsoKnown: readonly string[] = ['authentication', 'target', 'close'],
): CheckNamed<Name> {
  const known = CHECKS[name].options;
  knownOptions(name, given, [...alsoKnown, ...known]);
  const options = given as WhileAuthorizedOptions &
    FilterOptions &
    DiscardOptions & { each?: unknown; target?: unknown };
  const { onError = 'fail', whenDenied = 'error', onDenied } = options;
  const read = <K extends keyof typeof options, R>(
    key: K,
    validate: (option: string, value: NonNullable<(typeof options)[K]>) => R,
  ): R | undefined => optional(validate, `${name} ${key}`, options[key] as never);

  const check = checkOf(name, node, {
    timeoutMs: read('timeoutMs', duration) ?? DEFAULTS.timeoutMs,
    maxPending: read('maxPending', count) ?? DEFAULTS.maxPending,
    concurrency: read('concurrency', count) ?? DEFAULTS.concurrency,
    authentication: read('authentication', requireAuthentication),
    signal: read('signal', abortSignal),
    onDenied: read('onDenied', callable),
    onDiscard: read('onDiscard', callable),
    onError: choice(`${name} onError`, onError, ['fail', 'drop']),
    everyMs: read('everyMs', duration),
    whenDenied: choice(`${name} whenDenied`, whenDenied, ['error', 'drop', 'pause']),
    onChange: read('onChange', callable),
    each: options.each,
    target: options.target,
  });
  if (onDenied && whenDenied !== 'error') {
    throwConfigError(
      `${name} onDenied`,
      onDenied,
      `With whenDenied '${whenDenied}', use onChange instead.`,
    );
  }
  return check;
}

/** Validates a rule and its options. */
export function readCheck<Name extends CheckName>(
  name: Name,
  rule: unknown,
  given?: unknown,
  alsoKnown?: readonly string[],
): CheckNamed<Name> {
  const node = nodeOf(`${name} rule`, rule);
  if (given === undefined) return checkOf(name, node);
  const check = readSettings(name, node, given, alsoKnown);
  const { each } = given as { each?: unknown };
  if (each && !takes(name, 'keep')) {
    throwConfigError(`${name} each`, each, 'It takes only false, to judge a collection whole.');
  }
  const place = readPlace(name, given);
  return place ? { ...check, step: membersStep(check as FilterCheck, place) } : check;
}

/** The step that applies a check to each member of a collection. It screens them itself. */
function membersStep(given: FilterCheck | AuthorizeCheck, place: MembersPlace): Step {
  const { screen } = given;
  const check = { ...given, screen: undefined };
  const step = check.role === 'filter' ? new FilterStep(check) : new AuthorizeStep(check);
  const isLast = ({ kind }: Verdict): boolean =>
    check.role === 'filter' ? kind === 'failed' && check.onError === 'fail' : kind !== 'granted';
  return new MembersStep(check.name, place, step, isLast, screen);
}

/** The check of `withAuthentication`. */
export function scopeCheck(authentication: Authentication | undefined): Check {
  const name = 'withAuthentication';
  const owner = optional(requireAuthentication, `${name} authentication`, authentication);
  return { ...DEFAULTS, name, role: 'scope', rule: undefined, authentication: owner };
}
