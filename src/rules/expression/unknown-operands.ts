// Decides when a null or missing operand of a comparison means "unknown", and so puts the result in
// doubt.
import { pipeline } from './operator-steps.js';
import { incomparable } from './equality.js';
import { isNullish } from './operators.js';
import type { Evaluate, Step } from './steps.js';
import type { Syntax } from './syntax.js';

/**
 * The names in a path, in lower case, without `#root` or `get`. Both `#root.principal?.id` and
 * `getPrincipal().id` give `['principal', 'id']`.
 */
function namesOf(syntax: Syntax): string[] {
  const parts = syntax.kind === 'path' ? [syntax.first, ...syntax.rest] : [syntax];
  const names = parts.map((part) => {
    if (part.kind === 'variable') return `#${part.name}`;
    return part.kind === 'named' ? part.name.replace(/^get/, '').toLowerCase() : '';
  });
  return names[0] === '#root' ? names.slice(1) : names;
}

function isField(syntax: Syntax): boolean {
  const last = syntax.kind === 'path' ? syntax.rest.at(-1) : syntax;
  if (last?.kind !== 'named') return last?.kind === 'index';
  if (last === syntax && last.args) return false;
  return !last.args?.length && !/^(?:filter|return)Object$/.test(last.name);
}

/** Whether a list or a ternary may give the user's data, as `{principal.id}` does. */
function mayContainUserData(syntax: Syntax): boolean {
  const parts =
    syntax.kind === 'list'
      ? syntax.items
      : syntax.kind === 'ternary'
        ? [syntax.yes, syntax.no]
        : [];
  return parts.some(
    (part) =>
      /^(?:principal|authentication)$/.test(namesOf(part)[0] ?? '') || mayContainUserData(part),
  );
}

/**
 * Whether the operands are `principal` and `'anonymousUser'`, which is Spring's principal for an
 * anonymous caller.
 */
export function asksIfAnonymous(one: Syntax, other: Syntax): boolean {
  const isPrincipal = /^(?:authentication\.)?principal$/.test(namesOf(one).join('.'));
  return isPrincipal && other.kind === 'literal' && other.value === 'anonymousUser';
}

const doubtIfAnyNullish: Step = (value, frame) => {
  if ([value].flat(Infinity).some(isNullish)) incomparable(frame);
  return value;
};

const doubtIfNullish: Step = (value, frame) => {
  if (isNullish(value)) incomparable(frame);
  return value;
};

const doubtIfUndefined: Step = (value, frame) => {
  if (value === undefined) incomparable(frame);
  return value;
};

/**
 * Wraps one operand of `==` or `!=`, so that the result is in doubt if the operand is unknown. A
 * record's null field is known to be empty, and differs from every value. But a user with no id, or
 * an argument that was never passed, could be anyone: `principal.id != filterObject.author` must
 * not grant then.
 */
export function withDoubtIfUnknown(syntax: Syntax, evaluate: Evaluate, other?: Syntax): Evaluate {
  const [first, ...rest] = namesOf(syntax);
  const path = [first, ...rest].join('.');
  if (/^authentication\.(?:name|level)$/.test(path) || syntax.kind === 'literal') return evaluate;
  if (/^(?:authentication\.)?(?:principal|details)$/.test(path))
    return pipeline(evaluate, [doubtIfNullish]);
  if (other?.kind === 'literal') return evaluate;
  if (mayContainUserData(syntax)) return pipeline(evaluate, [doubtIfAnyNullish]);
  if (first === 'principal' || first === 'authentication')
    return pipeline(evaluate, [doubtIfNullish]);
  const ofBean = syntax.kind === 'path' && syntax.first.kind === 'bean';
  return isField(syntax) && !ofBean ? evaluate : pipeline(evaluate, [doubtIfUndefined]);
}
