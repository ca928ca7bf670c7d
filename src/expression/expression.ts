import { ConfigurationError } from '../foundation/errors.js';
import {
  callable,
  isRecord,
  knownOptions,
  names,
  optional,
  refuse,
  typeOf,
} from '../foundation/validate.js';
import type { RuleNode } from '../evaluation/evaluation.js';
import { denied, DENIED, failed, GRANTED, type Verdict } from '../evaluation/verdict.js';
import { Pending } from '../evaluation/pending.js';
import { buildRule, type Rule, type UniversalRule } from '../rules/rule.js';
import { Compiler, type Environment } from './compiler.js';
import { Aborted, failureOf, isPending, type Evaluate, type Frame } from './steps.js';
import { complainAbout } from './mistake.js';
import { parse } from './parser.js';

/** What an expression may refer to. */
export interface ExpressionOptions {
  /** The names of the method's arguments, in order. `#p0` and `#a0` always work. */
  params?: readonly string[];
  /** The services behind `@name`. */
  beans?: Readonly<Record<string, unknown>>;
  /** Returns the rule behind `hasPermission`. Its subject is the object, or the id. */
  permission?: (action: string, type?: string) => Rule<never, never, never>;
}

const LONGEST = 10_000;

function environmentOf(options: ExpressionOptions): Environment {
  knownOptions('expression', options, ['params', 'beans', 'permission']);
  const { beans = {} } = options;
  if (!isRecord(beans)) refuse('expression beans', beans, 'Pass an object of services by name.');
  const params = names('expression params', options.params ?? []);
  params.forEach((name, index) => {
    const positional = /^[pa]\d+$/.test(name) && Number(name.slice(1)) !== index;
    if (positional || name === 'root' || name === 'this' || params.indexOf(name) !== index) {
      throw new ConfigurationError(
        'expression params',
        `"${name}", a name that is taken`,
        'Rename it.',
      );
    }
  });
  return {
    params,
    beans,
    permission: optional(callable, 'expression permission', options.permission),
  };
}

function verdictOn(value: unknown, { reason, description }: Frame): Verdict {
  if (value === true) return GRANTED;
  if (value === false) return reason === undefined ? DENIED : denied(reason);
  if (value instanceof Aborted) return value.failure;
  return failed(
    'MALFORMED_ANSWER',
    `The rule ${description} gave ${typeOf(value)}. It must give true or false.`,
  );
}

/** The verdict on an expression whose value is still to come. */
function pendingVerdict(value: Pending<unknown>, frame: Frame): Pending {
  const verdict = new Pending();
  value.listen({
    settle(arrived) {
      verdict.settle(verdictOn(arrived, frame));
    },
  });
  return verdict;
}

/** What an evaluation weighs while it waits: its frame, and the steps that remain. */
const FRAME_BYTES = 400;

function judgeBy(evaluate: Evaluate, description: string): RuleNode['judge'] {
  return (subject, evaluation) => {
    const frame: Frame = { evaluation, description, subject, reason: undefined };
    let value: unknown;
    try {
      value = evaluate(frame, undefined);
    } catch (error) {
      return failureOf(error, frame);
    }
    return isPending(value) ? pendingVerdict(value, frame) : verdictOn(value, frame);
  };
}

/** Compiles a text in a subset of Spring's expression language into an ordinary rule. */
export function expression(text: string, options: ExpressionOptions = {}): UniversalRule {
  if (typeof text !== 'string') refuse('expression text', text, 'Pass a string.');
  const source = text.replace(/^\uFEFF/, '');
  if (source.length > LONGEST) {
    const fix = `The limit is ${LONGEST}. Move part of it into a bean.`;
    throw new ConfigurationError('expression', `${source.length} characters`, fix);
  }
  const complain = complainAbout(source);
  const compiler = new Compiler(environmentOf(options), complain);
  const evaluate = compiler.compile(parse(source, complain), { inItem: false, negated: false });
  const description = source
    .trim()
    .split(/[\r\n]+/)
    .map((line) => line.trim())
    .join(' ');
  return buildRule({
    description,
    ...compiler.named,
    bytesPerQuestion: FRAME_BYTES,
    judge: judgeBy(evaluate, description),
  });
}
