import { isRecord, refuse } from '../foundation/validate.js';
import type { Authentication } from '../identity/authentication.js';
import { readAnswer, type Answer, type Eventually } from './answer.js';
import type { Check, Evaluation } from './evaluation.js';

/** What a rule knows besides its subject. Read-only, and never shared between streams. */
export interface RuleContext<Args = readonly unknown[], Target = unknown> {
  /** The owner of the stream or call, as it is now. */
  readonly authentication: Authentication;
  /** Aborts when the answer is no longer wanted. */
  readonly signal: AbortSignal;
  /** A secured function's arguments; empty under an operator. */
  readonly args: Args;
  /** A secured method's `this`. */
  readonly target: Target;
}

/** A rule made by this library, such as `bulk(fn)`. It cannot be called. */
export interface BuiltRule<T = unknown, Args = readonly unknown[], Target = unknown> {
  /** Reads like the code that built it: `allOf(hasRole('A'), canRead)`. */
  readonly description: string;
  /** Exists for the compiler alone. A string key lets ESM and CommonJS types agree. */
  readonly '~judges': (subject: T, context: RuleContext<Args, Target>) => void;
}

/** A built rule that fits any subject, such as `hasRole('A')`. It leaves inference to its neighbours. */
export interface UniversalRule {
  readonly description: string;
  readonly '~judges': 'anything';
}

/** Decides on a subject: an element, or a function's argument tuple. */
export type Rule<T = unknown, Args = readonly unknown[], Target = unknown> =
  | ((subject: T, context: RuleContext<Args, Target>) => Eventually<Answer>)
  | BuiltRule<T, Args, Target>
  | UniversalRule;

/** A rule as the engine sees it. */
export interface RuleNode {
  readonly description: string;
  /** The roles and authorities that it asks for. */
  readonly roles?: readonly string[];
  readonly authorities?: readonly string[];
  /** Prepares the rule for one stream. The check that it returns never throws. */
  bind(evaluation: Evaluation): Check;
}

const NODE = Symbol.for('stream-authz.rule');

/** Wraps a node as a public rule, of whichever rule type its builder declares. */
export function buildRule<R extends { readonly description: string }>(
  node: RuleNode,
  extra?: Partial<R>,
): R {
  const rule = Object.defineProperty({ ...extra, description: node.description }, NODE, {
    value: node,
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

/** The node behind a rule. */
export function nodeOf(option: string, rule: unknown): RuleNode {
  if (isRecord(rule) && NODE in rule) return rule[NODE] as RuleNode;
  if (typeof rule !== 'function') {
    const hint = typeof rule === 'string' ? ', or a string wrapped in expression()' : '';
    refuse(option, rule, `Pass a function or a rule such as hasRole('USER')${hint}.`);
  }
  const description = nameOf(rule);
  const asker = {
    description,
    fn: rule as (subject: unknown, context: RuleContext) => unknown,
    read: readAnswer,
  };
  return { description, bind: (evaluation) => (subject) => evaluation.ask(asker, subject) };
}

/** The roles and authorities that several nodes ask for, each named once. */
export function namedBy(nodes: readonly Pick<RuleNode, 'roles' | 'authorities'>[]): {
  roles: string[];
  authorities: string[];
} {
  return {
    roles: [...new Set(nodes.flatMap((node) => node.roles ?? []))],
    authorities: [...new Set(nodes.flatMap((node) => node.authorities ?? []))],
  };
}
