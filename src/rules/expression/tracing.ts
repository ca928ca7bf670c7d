// For `explain`: each operand of an expression's `and`, `or` and `not` records its value.
import type { Trace } from '../rule.js';
import { addPart, record } from '../tracing.js';
import type { Spans } from './parser.js';
import { afterAttempt, RuleFailure, verdictOn, type Evaluate } from './stages.js';
import { junctionOperands, type Syntax } from './syntax.js';

/** A text of several lines, as a rule's description shows it. */
export function oneLine(text: string): string {
  return text.replace(/\s+/g, (space) => (/[\r\n]/.test(space) ? ' ' : space)).trim();
}

/** Adds a part to the trace for each operand, at any depth, and returns each operand's part. */
export function tracesOf(
  whole: Syntax,
  source: string,
  spans: Spans,
  trace: Trace,
): Map<Syntax, Trace> {
  const traces = new Map([[whole, trace]]);
  // Iterating a Map also visits what is added meanwhile.
  for (const [syntax, parent] of traces) {
    const isNot = syntax.kind === 'unary' && syntax.operator === '!';
    for (const operand of isNot ? [syntax.operand] : junctionOperands(syntax)) {
      const text = source.slice(...(spans.get(operand) ?? [operand.at]));
      traces.set(operand, addPart(parent, oneLine(text)));
    }
  }
  traces.delete(whole);
  return traces;
}

/** The same part, which also writes its value into the trace. */
export function recording(evaluate: Evaluate, trace: Trace): Evaluate {
  return (frame, self) => {
    // A frame keeps only the first reason, so put that aside to see this part's own.
    const earlier = frame.reason;
    frame.reason = undefined;
    const finish = (value: unknown): unknown => {
      record(trace, verdictOn(value, frame));
      frame.reason = earlier ?? frame.reason;
      return value;
    };
    const value = afterAttempt(() => evaluate(frame, self), frame, finish);
    if (value instanceof RuleFailure) throw value;
    return value;
  };
}
