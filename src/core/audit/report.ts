import { channels, publish, type DecisionFacts } from './events.js';
import { AccessDeniedError } from '../../foundation/errors.js';
import { warn } from '../../foundation/warn.js';
import { anonymous } from '../../identity/authentication.js';
import { authenticationOf } from '../../identity/scope.js';
import type { Denied, Verdict } from '../verdict.js';
import type { Call } from '../call.js';
import type { Evaluation } from '../evaluation.js';
import type { Check, FilterCheck } from '../../streams/checks.js';

function statusOf({ owner = anonymous }: Call): 401 | 403 {
  return owner.level === 'anonymous' ? 401 : 403;
}

/** The error for a rule's denial, or with status 401 for a lapsed authentication. */
export function denialError(
  check: Check,
  call: Call,
  { reason, factors }: Denied,
  status = statusOf(call),
): AccessDeniedError {
  return new AccessDeniedError({ status, reason, factors, rule: check.rule?.description });
}

/** Publishes a verdict to the audit, if anyone listens. */
export function report(
  check: Check,
  call: Call,
  verdict: Verdict,
  subject: unknown,
  lapsed = false,
): void {
  const { kind } = verdict;
  const channel =
    kind === 'granted' ? channels.granted : kind === 'denied' ? channels.denied : channels.failed;
  if (channel.hasSubscribers) publishVerdict(check, call, verdict, subject, lapsed);
}

function publishVerdict(
  check: Check,
  call: Call,
  verdict: Verdict,
  subject: unknown,
  lapsed: boolean,
): void {
  const authentication = authenticationOf(call.owner) ?? anonymous;
  const details = { authentication, subject };
  const origins = [call.origin];
  const facts: DecisionFacts = {
    check: check.name,
    rule: check.rule?.description,
    user: authentication.name,
    method: call.method,
    ...(check.field !== undefined && { field: check.field }),
  };
  if (verdict.kind === 'failed') {
    const { error } = verdict;
    const { code, message } = error;
    publish({ type: 'failed', ...facts, code, message }, { ...details, error }, origins);
  } else if (verdict.kind === 'denied') {
    const status = lapsed ? 401 : statusOf(call);
    const { reason, factors } = verdict;
    publish(
      { type: 'denied', ...facts, status, reason, lapsed, ...(factors && { factors }) },
      details,
      origins,
    );
  } else publish({ type: 'granted', ...facts }, details, origins);
}

/** Does as `onError` says with a check that failed: throws its error, or lets the filter go on. */
export function passOver(check: FilterCheck, evaluation: Evaluation, error: Error): void {
  if (check.onError === 'fail') throw error;
  if (evaluation.warned || channels.failed.hasSubscribers) return;
  evaluation.warned = true;
  const dropped = check.field === undefined ? 'an element' : `the field ${check.field}`;
  const more = 'A stream warns once; use subscribeToAudit to see every failure.';
  warn(`${check.name} dropped ${dropped} whose check failed. ${error.message} ${more}`, error);
}
