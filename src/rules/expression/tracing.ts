// For `explain`: compiles an expression so that each operand of its `and`, `or` and `not` records its value.
import { Pending } from '../pending.js';
import type { Trace } from '../rule.js';
import { addPart, record } from '../tracing.js';
import { Compiler, type Place } from './compiler.js';
import type { ThrowAt } from './errors.js';
import type { Names } from './names.js';
import { parse, type Spans } from './parser.js';
import { failureOf, isPending, verdictOn, type Evaluate } from './steps.js';
import type { Syntax } from './syntax.js';

function operandsOf(syntax: Syntax): readonly Syntax[] {
  if (syntax.kind === 'unary') return syntax.operator === '!' ? [syntax.operand] : [];
  if (syntax.kind !== 'operations') return [];
  const isLogical = syntax.rest.every(({ operator }) => operator === '&&' || operator === '||');
  return isLogical ? [syntax.first, ...syntax.rest.map(({ operand }) => operand)] : [];
}

function recording(evaluate: Evaluate, trace: Trace): Evaluate {
  return (frame, self) => {
    // A frame keeps only the first reason, so put that aside to see this part's own.
    const earlier = frame.reason;
    frame.reason = undefined;
    const finish = (value: unknown): unknown => {
      record(trace, verdictOn(value, frame));
      frame.reason = earlier ?? frame.reason;
      return value;
    };
    let value: unknown;
    try {
      value = evaluate(frame, self);
    } catch (error) {
      record(trace, failureOf(error, frame));
      frame.reason = earlier ?? frame.reason;
      throw error;
    }
    if (!isPending(value)) return finish(value);
    const later = new Pending<unknown>();
    value.listen({
      settle(arrived) {
        later.settle(finish(arrived));
      },
    });
    return later;
  };
}

/** A compiler whose closures write into the parts of a trace. */
export class TracingCompiler extends Compiler {
  readonly syntax: Syntax;
  private readonly traces = new Map<Syntax, Trace>();

  constructor(names: Names, throwAt: ThrowAt, source: string, trace: Trace) {
    super(names, throwAt);
    const spans: Spans = new Map();
    const addParts = (syntax: Syntax, parent: Trace): void => {
      for (const operand of operandsOf(syntax)) {
        const text = source.slice(...(spans.get(operand) ?? [operand.at]));
        const part = addPart(parent, text.trim().replace(/\s*[\r\n]\s*/g, ' '));
        this.traces.set(operand, part);
        addParts(operand, part);
      }
    };
    this.syntax = parse(source, throwAt, spans);
    addParts(this.syntax, trace);
  }

  override compile(syntax: Syntax, place: Place, allowMissing?: boolean): Evaluate {
    const [evaluate, trace] = [super.compile(syntax, place, allowMissing), this.traces.get(syntax)];
    return trace ? recording(evaluate, trace) : evaluate;
  }
}
