import type { CheckSettings } from '../settings.js';
import { channels, publish, type DecisionFacts } from './events.js';
import { tracers } from './tracers.js';
import { AccessDeniedError } from '../../foundation/errors.js';
import { warnOnce } from '../../foundation/warn.js';
import { anonymous, internalsOf } from '../../identity/authentication.js';
import { scopesAmong, stepUpOf } from '../../identity/missing-factors.js';
import { authenticationOf } from '../../identity/scope.js';
import type { Denied, Verdict } from '../verdict.js';
import type { Call } from '../call.js';

function statusOf({ owner = anonymous }: Call): 401 | 403 {
  return owner.level === 'anonymous' ? 401 : 403;
}

/**
 * The scopes to ask for. They include those that the rule names and the user has, or a client would
 * trade one for another for ever.
 */
function scopesFor(
  rule: { readonly description: string; readonly authorities?: readonly string[] } | undefined,
  { owner = anonymous }: Call,
  { factors }: Denied,
): string[] | undefined {
  const missing = factors && stepUpOf(factors).scopes;
  if (!missing?.length) return undefined;
  const held = rule?.authorities?.filter((name) => internalsOf(owner).holds(name)) ?? [];
  return [...new Set([...scopesAmong(held), ...missing])];
}

/** The error for a rule's denial or, if `lapsed`, for an owner who has expired or been revoked. */
export function denialError(
  { rule }: CheckSettings,
  call: Call,
  denial: Denied,
  lapsed = false,
): AccessDeniedError {
  return new AccessDeniedError({
    status: lapsed ? 401 : statusOf(call),
    reason: denial.reason,
    rule: rule?.description,
    factors: denial.factors?.length ? denial.factors : undefined,
    scopes: scopesFor(rule, call, denial),
    lapsed,
  });
}

/** Reports a verdict to the audit and to tracers, if anyone listens. */
export function report(check: CheckSettings, call: Call, verdict: Verdict, subject: unknown): void {
  const { kind } = verdict;
  const channel =
    kind === 'granted' ? channels.granted : kind === 'denied' ? channels.denied : channels.failed;
  if (tracers.length > 0) trace(check, call, verdict, false);
  if (channel.hasSubscribers) publishVerdict(check, call, verdict, subject, false);
}

/** Publishes that a stream has ended because its owner has expired or been revoked. */
export function reportInvalidOwner(check: CheckSettings, call: Call, denial: Denied): void {
  trace(check, call, denial, true);
  if (channels.denied.hasSubscribers) publishVerdict(check, call, denial, undefined, true);
}

function trace(check: CheckSettings, call: Call, verdict: Verdict, lapsed: boolean): void {
  if (call.isUnaudited) return;
  const status = lapsed ? 401 : statusOf(call);
  for (const tracer of tracers) tracer.decided(check, call, verdict, status, lapsed);
}

function publishVerdict(
  check: CheckSettings,
  call: Call,
  verdict: Verdict,
  subject: unknown,
  lapsed: boolean,
): void {
  if (call.isUnaudited) return;
  const authentication = authenticationOf(call.owner) ?? anonymous;
  const details = { authentication, subject };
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
    publish({ type: 'failed', ...facts, code, message }, { ...details, error });
  } else if (verdict.kind === 'denied') {
    const status = lapsed ? 401 : statusOf(call);
    const { reason, factors } = verdict;
    publish(
      { type: 'denied', ...facts, status, reason, lapsed, ...(!!factors?.length && { factors }) },
      details,
    );
  } else publish({ type: 'granted', ...facts }, details);
}

/**
 * Warns, once for each stream and cause, that `onError: 'drop'` has dropped something. The audit's
 * listeners and tracers replace this.
 */
export function warnOfDrop(check: CheckSettings, stream: object, error: Error): void {
  if (channels.failed.hasSubscribers || tracers.length > 0) return;
  const dropped = check.field === undefined ? 'an element' : `the field ${check.field}`;
  const more = 'A stream says this once; use subscribeToAudit to see every failure.';
  warnOnce(
    stream,
    `${check.name} dropped ${dropped} whose check failed. ${error.message} ${more}`,
    error,
  );
}
