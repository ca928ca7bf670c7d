// For `explain`. A rule is copied for the one question, so the rules of streams pay nothing for this.
import type { Verdict } from '../core/verdict.js';
import { openThrough, type RuleNode, type Trace } from './rule.js';

/** Adds a part that has not been asked yet. */
export function addPart(parent: Pick<Trace, 'parts'>, rule: string): Trace {
  const part: Trace = { rule, outcome: 'skipped', parts: [] };
  parent.parts.push(part);
  return part;
}

/** Writes a verdict down. A failure's cause may hold private data, so only its message is kept. */
export function record(trace: Trace, verdict: Verdict): void {
  trace.outcome = verdict.kind;
  if (verdict.kind === 'failed') trace.reason = verdict.error.message;
  else if (verdict.kind === 'denied' && verdict.reason !== undefined) trace.reason = verdict.reason;
  else if (verdict.kind === 'denied' && verdict.doubtful)
    trace.reason ??= 'it met values that cannot be compared';
}

/** A copy of the rule that records its answer, and those of its parts, in a new part of `parent`. */
export function tracing(node: RuleNode, parent: Pick<Trace, 'parts'>): RuleNode {
  const trace = addPart(parent, node.description);
  const rule = node.traced?.(trace) ?? node;
  const recorded = (verdict: Verdict): Verdict => {
    record(trace, verdict);
    return verdict;
  };
  return {
    ...node,
    open: (evaluation, listener) => openThrough(rule, evaluation, listener, recorded),
  };
}
