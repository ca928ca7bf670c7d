import type { Ask, Askable, Listener } from '../core/asking.js';
import type { RuleContext } from '../core/context.js';
import type { Evaluation } from '../core/evaluation.js';
import { openFunction, type RuleFunction } from '../core/function-rule.js';
import type { Verdict } from '../core/verdict.js';
import type { DenialReason } from '../foundation/errors.js';
import { isRecord, throwConfigError } from '../foundation/validate.js';
import { readAnswer, type Answer, type Eventually } from './answer.js';
import type { Bounds } from './conditions/bounds.js';

export type { RuleContext };

/** A rule, with all that is known about it apart from its answers. */
export interface RuleNode extends Askable {
  /** The roles and authorities that it asks for. */
  readonly roles: readonly string[];
  readonly authorities: readonly string[];
  /**
   * Whether it looks at the user alone. It then runs none of the program's code,
   * and answers at once.
   */
  readonly userOnly: boolean;
  /** Whether it is known never to read the subject, as with `expression("hasRole('A')")`. */
  readonly ignoresSubject: boolean;
  /** Whether it is another rule for each `target`, so that a cache must keep their answers apart. */
  readonly dependsOnTarget: boolean;
  /** About how much memory it keeps for each open question, beyond the question itself. */
  readonly bytesPerQuestion: number;
  /** The rows that it may grant and deny, if it can tell without an element. */
  readonly bounds: ((inquiry: Inquiry) => Bounds | Promise<Bounds>) | undefined;
  /** For `explain`: a copy of the rule that writes into `trace` what its parts answer. */
  readonly traced: ((trace: Trace) => Askable) | undefined;
}

/** What a rule, or a part of one, has answered to one question. */
export interface Trace {
  readonly rule: string;
  outcome: 'granted' | 'denied' | 'failed' | 'skipped';
  reason?: DenialReason;
  readonly parts: Trace[];
}

/** What a rule has for working out its bounds. The owner is in scope. */
export interface Inquiry {
  readonly evaluation: Evaluation;
  readonly context: RuleContext;
  /**
   * The earliest time, by `now()`, at which an async filter that the bounds rest on runs out. The
   * asker starts it at Infinity, and reads it once the bounds have come.
   */
  validUntil: number;
  /**
   * Set if the bounds are kept while a stream runs. A part whose answer can change unseen, such as
   * a backend's, is then left untranslated.
   */
  readonly mustLast?: boolean;
}

/** A rule made by this library, such as `bulk(fn)`. It cannot be called. */
export interface BuiltRule<T = unknown, Args = readonly unknown[], Target = unknown> {
  /** Reads like the code that built it: `allOf(hasRole('A'), canRead)`. */
  readonly description: string;
  /** Exists for the compiler alone. A string key lets ESM and CommonJS types agree. */
  readonly '~judges': (subject: T, context: RuleContext<Args, Target>) => void;
}

/**
 * A built rule that fits any subject, such as `hasRole('A')`.
 * It leaves inference to its neighbours.
 */
export interface UniversalRule {
  readonly description: string;
  readonly '~judges': 'anything';
}

/** Decides on a subject: an element, or a function's argument tuple. */
export type Rule<T = unknown, Args = readonly unknown[], Target = unknown> =
  | ((subject: T, context: RuleContext<Args, Target>) => Eventually<Answer>)
  | BuiltRule<T, Args, Target>
  | UniversalRule;

const NODE = Symbol.for('stream-authz.rule');
const BOUNDS = Symbol.for('stream-authz.bounds');

const NONE: readonly string[] = [];

/** What makes a node, leaving out what most rules have nothing to say on. */
export type NodeParts = Pick<RuleNode, 'description' | 'open'> & Partial<RuleNode>;

/** Fills in the parts that were left out. */
export function completed(parts: NodeParts): RuleNode {
  const { description, open, roles = NONE, authorities = NONE } = parts;
  const { userOnly = false, dependsOnTarget = false, bytesPerQuestion = 0, bounds, traced } = parts;
  return {
    description,
    open,
    roles,
    authorities,
    userOnly,
    ignoresSubject: parts.ignoresSubject ?? userOnly,
    dependsOnTarget,
    bytesPerQuestion,
    bounds,
    traced,
  };
}

/** Wraps a node as a rule that users can pass around. The caller chooses its public type. */
export function buildRule<R extends { readonly description: string }>(
  node: NodeParts,
  extra?: Partial<R>,
): R {
  const rule = Object.defineProperty({ ...extra, description: node.description }, NODE, {
    value: completed(node),
  });
  return Object.freeze(rule) as unknown as R;
}

/** Whether a value is a rule. */
export function isRule(value: unknown): boolean {
  return typeof value === 'function' || (isRecord(value) && NODE in value);
}

/** A function's name for descriptions. Its source could hold secrets, so that is never used. */
export function nameOf(fn: { readonly name: string }): string {
  return fn.name || '<anonymous>';
}

/** The node behind a rule. A function is described by `name`, or else by its own name. */
export function nodeOf(option: string, rule: unknown, name?: string): RuleNode {
  const node = isRecord(rule) ? (rule[NODE] as RuleNode | undefined) : undefined;
  if (node) return node;
  if (typeof rule !== 'function') {
    const hint = typeof rule === 'string' ? ', or a string wrapped in expression()' : '';
    throwConfigError(option, rule, `Pass a function or a rule such as hasRole('USER')${hint}.`);
  }
  const description = name ?? nameOf(rule);
  const ruleFunction = { description, fn: rule as RuleFunction['fn'], read: readAnswer };
  return completed({
    description,
    open: (evaluation, listener) => openFunction(ruleFunction, evaluation, listener),
    bounds: (rule as { [BOUNDS]?: RuleNode['bounds'] })[BOUNDS],
  });
}

/** The rule, which now tells `conditionOf` its bounds. A function stays one. */
export function withBounds<R extends object>(rule: R, bounds: RuleNode['bounds']): R {
  if (typeof rule === 'function') return Object.defineProperty(rule, BOUNDS, { value: bounds });
  return buildRule({ ...nodeOf('rule', rule), bounds }) as R;
}

/** Opens a rule so that each of its verdicts, at once or late, goes through `change`. */
export function openThrough(
  rule: Askable,
  evaluation: Evaluation,
  listener: Listener,
  change: (verdict: Verdict, subject: unknown) => Verdict,
): Ask {
  const ask = rule.open(evaluation, {
    answer(ticket, verdict) {
      listener.answer(ticket, change(verdict, listener.subjectOf(ticket)));
    },
    subjectOf: listener.subjectOf.bind(listener),
  });
  return (subject, ticket) => {
    const verdict = ask(subject, ticket);
    return verdict && change(verdict, subject);
  };
}

/** The roles and authorities that several nodes ask for, each named once. */
export function namedBy(nodes: readonly Pick<RuleNode, 'roles' | 'authorities'>[]): {
  roles: string[];
  authorities: string[];
} {
  return {
    roles: [...new Set(nodes.flatMap((node) => node.roles))],
    authorities: [...new Set(nodes.flatMap((node) => node.authorities))],
  };
}
