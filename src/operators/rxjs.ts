import { isObservable, type Observable } from 'rxjs';
import { guardObservable } from '../adapters/push.js';
import type { Check } from '../engine/check.js';
import { refuse } from '../foundation/validate.js';
import type { Authentication } from '../identity/authentication.js';
import type { Each, Holding, SubjectOf } from '../members/shape.js';
import type { Rule } from '../rules/rule.js';
import { appliedNow } from './apply.js';
import {
  readCheck,
  scopeCheck,
  type AuthorizeOptions,
  type EachOptions,
  type FilterOptions,
  type WhileAuthorizedOptions,
} from './options.js';

/** Takes a stream of `Subject`, or of anything narrower, and keeps its element type. */
type Operator<Subject = unknown, StandIn = never> = <T extends Subject>(
  source: Observable<T>,
) => Observable<T | StandIn>;

/** Inside `pipe` the element type is known; outside, the operator stays generic. */
type Piped<T, StandIn = never> = unknown extends T
  ? Operator<unknown, StandIn>
  : (source: Observable<T>) => Observable<T | StandIn>;

function operator<StandIn>(check: Check): Operator<unknown, StandIn> {
  return <T>(source: Observable<T>) => {
    if (!isObservable(source)) {
      const fix = "Pass an Observable. For async iterables, import from 'stream-authz/ix'.";
      refuse(`${check.name} source`, source, fix);
    }
    return guardObservable<T | StandIn>(source, check, appliedNow(check));
  };
}

/** Asks once per subscription. On denial the source is never subscribed to. */
export function preAuthorize<StandIn = never>(
  rule: Rule<undefined>,
  options?: AuthorizeOptions<undefined, StandIn>,
): Operator<unknown, NoInfer<StandIn>> {
  return operator(readCheck('preAuthorize', rule, options));
}

/** Asks for each value. The first denial ends the stream with `AccessDeniedError`. */
export function postAuthorize<T, StandIn = never>(
  rule: Rule<NoInfer<T>>,
  options?: AuthorizeOptions<NoInfer<T>, StandIn>,
): Piped<T, NoInfer<StandIn>>;
/** The same outside `pipe`, where the rule gives the element type. */
export function postAuthorize<T, StandIn = never>(
  rule: Rule<T>,
  options?: AuthorizeOptions<T, StandIn>,
): Operator<T, NoInfer<StandIn>>;
export function postAuthorize(rule: unknown, options?: unknown): Operator {
  return operator(readCheck('postAuthorize', rule, options));
}

/** Drops denied values, keeping the order of the rest. A bulk rule is asked in batches. With `each`, drops members. */
export function postFilter<T, const Where extends Each | undefined = undefined>(
  rule: Rule<NoInfer<SubjectOf<T, Where>>>,
  options?: FilterOptions & { each?: Where },
): Piped<T>;
/** The same outside `pipe`, where the rule gives the element type. */
export function postFilter<T>(rule: Rule<T>, options?: FilterOptions): Operator<T>;
/** The same with `each`, where the rule gives the members' type. */
export function postFilter<Member, const Where extends Each>(
  rule: Rule<Member>,
  options: EachOptions<Where>,
): Operator<Holding<Member, Where>>;
export function postFilter(rule: unknown, options?: unknown): Operator {
  return operator(readCheck('postFilter', rule, options));
}

/** Asks at the start and keeps asking. Values are held while a question is open. */
export function whileAuthorized<StandIn = never>(
  rule: Rule<undefined>,
  options?: WhileAuthorizedOptions<undefined, StandIn>,
): Operator<unknown, NoInfer<StandIn>> {
  return operator(readCheck('whileAuthorized', rule, options));
}

/** Checks nothing: puts the owner in scope on both sides. Use it right after a shared source. */
export function withAuthentication(authentication?: Authentication): Operator {
  return operator(scopeCheck(authentication));
}
