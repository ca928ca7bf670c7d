import type { Ask } from '../core/asking.js';
import type { Call } from '../core/call.js';
import { failed, threw, type Failed, type Verdict } from '../core/verdict.js';
import { callable, typeOf } from '../foundation/validate.js';
import {
  buildRule,
  isRule,
  nameOf,
  nodeOf,
  type BuiltRule,
  type Rule,
  type RuleNode,
} from './rule.js';
import { tracing } from './tracing.js';

/** The rule is not known beforehand, so this is what the costliest kind of rule keeps for a question. */
const QUESTION_BYTES = 400;

/**
 * The rule that a method's own object holds, found once for each call. A decorator can then use a
 * rule that was built from injected providers.
 *
 * @example
 * ```ts
 * import { fromTarget, PostFilter } from 'stream-authz';
 *
 * class Documents {
 *   readonly canRead = canRead;
 *
 *   @PostFilter(fromTarget((service: Documents) => service.canRead))
 *   async list(): Promise<Doc[]> {
 *     return client.listAll();
 *   }
 * }
 * ```
 */
export function fromTarget<Target, T, Args = readonly unknown[]>(
  find: (target: Target) => Rule<T, Args, NoInfer<Target>>,
): BuiltRule<T, Args, Target> {
  const description = `fromTarget(${nameOf(callable('fromTarget find', find))})`;
  const byCall = new WeakMap<Call, RuleNode | Verdict>();

  function lookUp(target: unknown): RuleNode | Verdict {
    const fail = (problem: string): Failed =>
      failed('RULE_FAILED', `The rule ${description} ${problem}`);
    if (target === undefined || target === null)
      return fail('has no target. Put it on a method, or give the option target.');
    try {
      const rule = find(target as Target);
      if (isRule(rule)) return nodeOf(description, rule);
      return fail(
        `found ${typeOf(rule)}. Return a rule that the object holds by the time of the call.`,
      );
    } catch (error) {
      return threw(description, error);
    }
  }

  const openWith =
    (prepare: (node: RuleNode) => RuleNode): RuleNode['open'] =>
    (evaluation, listener) => {
      let ask: Ask | undefined;
      return (subject, ticket) => {
        if (!ask) {
          const { call } = evaluation;
          const found = byCall.get(call) ?? lookUp(call.target);
          byCall.set(call, found);
          ask = 'kind' in found ? () => found : prepare(found).open(evaluation, listener);
        }
        return ask(subject, ticket);
      };
    };
  return buildRule({
    description,
    dependsOnTarget: true,
    bytesPerQuestion: QUESTION_BYTES,
    open: openWith((node) => node),
    traced: (trace) => ({ description, open: openWith((node) => tracing(node, trace)) }),
  });
}
