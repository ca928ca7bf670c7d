// Decides when a comparison's null or missing operand means "unknown", and so raises a doubt.
import { pipeline } from './operator-stages.js';
import { incomparable } from './equality.js';
import { isNullish } from './operators.js';
import type { Evaluate } from './stages.js';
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

const isOfUser = (syntax: Syntax): boolean =>
  /^(?:principal|authentication)$/.test(namesOf(syntax)[0] ?? '');
const mayBeUserData = (syntax: Syntax): boolean => isOfUser(syntax) || mayContainUserData(syntax);

/** Whether a list or a ternary may give the user's data, as `{principal.id}` does. */
function mayContainUserData(syntax: Syntax): boolean {
  if (syntax.kind === 'ternary') return [syntax.yes, syntax.no].some(mayBeUserData);
  return syntax.kind === 'list' && syntax.items.some(mayBeUserData);
}

/**
 * Whether the operands are `principal` and `'anonymousUser'`, which is Spring's principal for an
 * anonymous caller.
 */
export function asksIfAnonymous(one: Syntax, other: Syntax): boolean {
  const isPrincipal = /^(?:authentication\.)?principal$/.test(namesOf(one).join('.'));
  return isPrincipal && other.kind === 'literal' && other.value === 'anonymousUser';
}

/**
 * Wraps one operand of `==` or `!=`, so that the result is in doubt if the operand is unknown. A
 * record's null field is known to be empty, and differs from every value. But a user with no id, or
 * an argument that was never passed, could be anyone: `principal.id != filterObject.author` must
 * not grant then.
 */
export function withDoubtIfUnknown(syntax: Syntax, evaluate: Evaluate, other?: Syntax): Evaluate {
  const doubtIf = (isUnknown: (value: unknown) => boolean): Evaluate =>
    pipeline(evaluate, [
      (value, frame) => {
        if (isUnknown(value)) incomparable(frame);
        return value;
      },
    ]);
  const path = namesOf(syntax).join('.');
  if (/^authentication\.(?:name|level)$/.test(path) || syntax.kind === 'literal') return evaluate;
  if (/^(?:authentication\.)?(?:principal|details)$/.test(path)) return doubtIf(isNullish);
  if (other?.kind === 'literal') return evaluate;
  if (mayContainUserData(syntax)) return doubtIf((value) => [value].flat(Infinity).some(isNullish));
  if (isOfUser(syntax)) return doubtIf(isNullish);
  const ofBean = syntax.kind === 'path' && syntax.first.kind === 'bean';
  return isField(syntax) && !ofBean ? evaluate : doubtIf((value) => value === undefined);
}
