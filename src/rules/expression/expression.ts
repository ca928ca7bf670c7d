import type { Ask, Askable } from '../../core/asking.js';
import { ConfigurationError } from '../../foundation/errors.js';
import { throwConfigError } from '../../foundation/validate.js';
import { buildRule, type UniversalRule, type RuleNode } from '../rule.js';
import { Compiler } from './compiler.js';
import { environmentOf, type ExpressionOptions } from './environment.js';
import { Names } from './names.js';
import { failureOf, frameOf, isPending, verdictOn, type Evaluate } from './stages.js';
import { throwAtFor } from './errors.js';
import { parse, type Spans } from './parser.js';
import { mapBounds } from '../conditions/bounds.js';
import { fromPolicy } from '../conditions/tree.js';
import { oneLine, tracesOf } from './tracing.js';
import { Translation } from './translation.js';

const MAX_LENGTH = 10_000;

/** The estimated memory of a subject that waits for an answer: its frame and remaining stages. */
const FRAME_BYTES = 400;

function openWith(evaluate: Evaluate, description: string): RuleNode['open'] {
  return (evaluation, listener) => {
    const asks = new Map<Askable, Ask>();
    return (subject, ticket) => {
      const frame = frameOf(evaluation, description, subject, asks);
      let value: unknown;
      try {
        value = evaluate(frame, undefined);
      } catch (error) {
        return failureOf(error, frame);
      }
      if (!isPending(value)) return verdictOn(value, frame);
      // `Ask` must not call the listener before it returns, so return a value that has already arrived.
      if (value.isSettled) return verdictOn(value.peek(), frame);
      value.listen({
        settle(arrived) {
          listener.answer(ticket, verdictOn(arrived, frame));
        },
      });
      return undefined;
    };
  };
}

/**
 * Compiles a text in a subset of Spring's expression language into an ordinary rule.
 *
 * @example
 * ```ts
 * import { expression } from 'stream-authz/expression';
 *
 * const rule = expression("hasRole('ADMIN') or filterObject.owner == authentication.name");
 * ```
 */
export function expression(text: string, options: ExpressionOptions = {}): UniversalRule {
  if (typeof text !== 'string') throwConfigError('expression text', text, 'Pass a string.');
  const source = text.replace(/^\uFEFF/, '');
  if (source.length > MAX_LENGTH) {
    const fix = `The limit is ${MAX_LENGTH}. Move part of it into a bean.`;
    throw new ConfigurationError('expression', `${source.length} characters`, fix);
  }
  const throwAt = throwAtFor(source);
  const names = new Names(environmentOf(options), throwAt);
  const top = { inItem: false, negated: false, final: true };
  const spans: Spans = new Map();
  const [compiler, syntax] = [new Compiler(names, throwAt), parse(source, throwAt, spans)];
  const evaluate = compiler.compile(syntax, top);
  const description = oneLine(source);
  return buildRule({
    description,
    ...names.checks.named,
    ignoresSubject: !names.reads.has('subject'),
    bytesPerQuestion: FRAME_BYTES,
    open: openWith(evaluate, description),
    traced(trace) {
      const tracer = new Compiler(names, throwAt, tracesOf(syntax, source, spans, trace));
      return { description, open: openWith(tracer.compile(syntax, top), description) };
    },
    async bounds(inquiry) {
      const translation = new Translation(names, compiler, description, inquiry);
      return mapBounds(await translation.of(syntax), fromPolicy);
    },
  });
}
