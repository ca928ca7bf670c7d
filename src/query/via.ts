import type { Ticket } from '../core/asking.js';
import { denied, failed, threw, type Verdict } from '../core/verdict.js';
import { isPromise } from '../foundation/built-ins.js';
import { isObject, isThenable } from '../foundation/type-checks.js';
import { throwConfigError } from '../foundation/validate.js';
import { boundsOf } from '../rules/conditions/inquiry.js';
import { boundsOfPart, FIELD_PATH, propertyOf } from '../rules/conditions/paths.js';
import {
  buildRule,
  namedBy,
  nameOf,
  nodeOf,
  type BuiltRule,
  type Rule,
  type RuleContext,
  type RuleNode,
} from '../rules/rule.js';
import { tracing } from '../rules/tracing.js';
import { holdsElements } from '../streams/each/screen.js';

/** A subject that has a `Part` at a dotted path or an index. */
type Holding<Path extends string | number, Part> = Path extends number
  ? readonly unknown[] & Readonly<Record<Path, Part | null>>
  : Path extends `${infer Key}.${infer Rest}`
    ? Readonly<Partial<Record<Key, Holding<Rest, Part> | null | undefined>>>
    : Readonly<Partial<Record<Path, Part | null | undefined>>>;

/** The ticket of a question about a part. It keeps the part, so that a function runs only once. */
interface PartTicket {
  readonly ticket: Ticket;
  readonly part: unknown;
}

/** About how much memory a `PartTicket` takes. */
const TICKET_BYTES = 40;

/** The denial for a null part. It is doubtful, so that `not` leaves it as it is. */
const NO_PART = denied(undefined, undefined, true);

/** Reads a path. It stops at a null, and at a list or a Promise that has no such property. */
function partAt(path: string | number): (subject: unknown) => unknown {
  if (!FIELD_PATH.test(String(path)) || (typeof path !== 'string' && !Number.isInteger(path))) {
    throwConfigError(
      'via path',
      path,
      'Name a field, a dotted path or an index, or pass a function.',
    );
  }
  const names = String(path).split('.');
  return (subject) => {
    let value = subject ?? undefined;
    for (const name of names) {
      const next = propertyOf(value, name);
      if (next === null) return null;
      if (next === undefined) return value !== subject && problemOf(value) ? value : undefined;
      value = next;
    }
    return value;
  };
}

/** Why no rule may judge this part. `(issue) => !issue.sealed` would grant each of these. */
function problemOf(part: unknown): string | undefined {
  if (part === undefined) return 'nothing. Load that part with the element, and use null for none.';
  if (!isObject(part)) return undefined;
  if (typeof part === 'function') return 'a function. Call it: via((row) => row.getPart(), rule).';
  // Nobody will await it, and its rejection must not end the process.
  if (isPromise(part)) part.catch(() => undefined);
  if (isThenable(part)) return 'a Promise. Load that part first, or judge its id with bulkByKey.';
  if (!holdsElements(part)) return undefined;
  return 'a list. Test its members with where({ list: { $some: filter } }), or use authorizeAll.';
}

/**
 * Judges a part of the subject by another rule: a field, a dotted path, or an argument's index. A
 * part that is `null` is denied, also under `not`. One that is missing, or is a list, is a failure.
 *
 * @example
 * ```ts
 * import { via } from 'stream-authz';
 *
 * const canReadComment = via('doc', canRead);
 * ```
 */
export function via<
  const Path extends string | number,
  Part,
  Args = readonly unknown[],
  Target = unknown,
>(
  path: Path,
  rule: Rule<Part, Args, Target>,
): BuiltRule<Holding<NoInfer<Path>, NoInfer<Part>>, Args, Target>;
/** The same for what a function returns. Such a rule is not translated to a condition. */
export function via<T, Part, Args = readonly unknown[], Target = unknown>(
  partOf: (subject: T, context: RuleContext<Args, Target>) => NoInfer<Part> | null | undefined,
  rule: Rule<Part, Args, Target>,
): BuiltRule<T, Args, Target>;
export function via(
  path: string | number | ((subject: unknown, context: RuleContext) => unknown),
  rule: unknown,
): BuiltRule {
  const [partOf, name] = typeof path === 'function' ? [path, nameOf(path)] : [partAt(path), path];
  const node = nodeOf('via rule', rule);
  const description = `via(${name}, ${node.description})`;

  const openWith =
    (inner: RuleNode, onNull?: () => void): RuleNode['open'] =>
    (evaluation, listener) => {
      const ask = inner.open(evaluation, {
        answer(asked, verdict) {
          listener.answer((asked as PartTicket).ticket, verdict);
        },
        subjectOf: (asked) => (asked as PartTicket).part,
      });
      return (subject, ticket): Verdict | undefined => {
        let part: unknown;
        try {
          part = partOf(subject, evaluation.context);
          const problem = problemOf(part);
          if (problem) return failed('RULE_FAILED', `The rule ${description} found ${problem}`);
        } catch (error) {
          return threw(description, error);
        }
        if (part !== null) return ask(part, { ticket, part } satisfies PartTicket);
        onNull?.();
        return NO_PART;
      };
    };
  return buildRule({
    description,
    ...namedBy([node]),
    dependsOnTarget: node.dependsOnTarget,
    bytesPerQuestion: node.bytesPerQuestion + TICKET_BYTES,
    open: openWith(node),
    traced: (trace) => ({
      description,
      open: openWith(tracing(node, trace), () => (trace.reason = `${name} is null`)),
    }),
    bounds:
      typeof path === 'string'
        ? async (inquiry) => boundsOfPart(path, await boundsOf(node, inquiry))
        : undefined,
  });
}
