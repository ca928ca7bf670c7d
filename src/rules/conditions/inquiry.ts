import type { Inquiry, RuleNode } from '../rule.js';
import { DENIES_ALL, DOUBTS_ALL, GRANTS_ALL, mapBounds, OPAQUE, type Bounds } from './bounds.js';
import { mapLeaves, type Tree } from './tree.js';
import { isPromise } from '../../foundation/built-ins.js';
import { onAbort } from '../../foundation/abort.js';
import { inScope } from '../../identity/scope.js';
import { Evaluation } from '../../core/evaluation.js';
import { askAboutUser, Pending } from '../../core/pending.js';
import type { Verdict } from '../../core/verdict.js';

/**
 * Runs work that needs no element but may ask a backend, in an evaluation of its own, and awaits
 * the result. If the inquiry is cancelled, the Promise never settles.
 */
export function settled<T>(
  { evaluation, context }: Inquiry,
  start: (own: Evaluation) => T | Pending<T>,
): Promise<T> {
  return new Promise((resolve) => {
    if (evaluation.closed) return;
    const own = new Evaluation(evaluation.limits, evaluation.call);
    const result = inScope(own.call.owner, () => start(own));
    if (!(result instanceof Pending)) {
      own.close();
      resolve(result);
      return;
    }
    const stopListening = onAbort(context.signal, own.close.bind(own));
    own.afterAnswers = own.dispatchLast.bind(own);
    result.listen({
      settle(arrived) {
        stopListening();
        own.close();
        resolve(arrived);
      },
    });
    own.dispatchLast();
  });
}

function boundsOfVerdict(verdict: Verdict): Bounds {
  if (verdict.kind === 'failed') return OPAQUE;
  return verdict.kind === 'granted' ? GRANTS_ALL : verdict.doubtful ? DOUBTS_ALL : DENIES_ALL;
}

/** Puts the rule's description on each unknown part that no rule inside it has accounted for. */
function blaming({ description }: RuleNode, found: Bounds): Bounds {
  const name = (leaf: Tree): Tree =>
    leaf.kind === 'unknown' && !leaf.rule ? { ...leaf, rule: description } : leaf;
  return mapBounds(found, (tree) => mapLeaves(tree, name));
}

/** The rows that a rule may grant and deny, for the inquiry's user. */
export function boundsOf(node: RuleNode, inquiry: Inquiry): Bounds | Promise<Bounds> {
  const found = node.userOnly
    ? boundsOfVerdict(askAboutUser(node, inquiry.evaluation))
    : (node.bounds?.(inquiry) ?? OPAQUE);
  return isPromise(found) ? found.then((each) => blaming(node, each)) : blaming(node, found);
}
