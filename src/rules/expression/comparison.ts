import { pipeline } from './closures.js';
import { incomparable } from './equality.js';
import { isNothing } from './operators.js';
import type { Evaluate, Step } from './steps.js';
import type { Syntax } from './syntax.js';

/** The names in `#root.principal?.id` or `getPrincipal().id`, in lower case and without the root. */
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

/** Whether it may give something of the user's, though it does not start there. */
function wrapsUser(syntax: Syntax): boolean {
  const parts =
    syntax.kind === 'list'
      ? syntax.items
      : syntax.kind === 'ternary'
        ? [syntax.yes, syntax.no]
        : [];
  return parts.some(
    (part) => /^(?:principal|authentication)$/.test(namesOf(part)[0] ?? '') || wrapsUser(part),
  );
}

/** Whether the two are `principal` and the text that Spring gives an anonymous caller for it. */
export function asksIfAnonymous(one: Syntax, other: Syntax): boolean {
  const isPrincipal = /^(?:authentication\.)?principal$/.test(namesOf(one).join('.'));
  return isPrincipal && other.kind === 'literal' && other.value === 'anonymousUser';
}

const doubtGaps: Step = (value, frame) => {
  if ([value].flat(Infinity).some(isNothing)) incomparable(frame);
  return value;
};

const doubtNothing: Step = (value, frame) => {
  if (isNothing(value)) incomparable(frame);
  return value;
};

const doubtUndefined: Step = (value, frame) => {
  if (value === undefined) incomparable(frame);
  return value;
};

/**
 * Makes one side of `==` or `!=` doubtful where it is unknown, and not just empty. A record's empty
 * field differs from every value. But a user with no id, or an argument never passed, may be anyone.
 */
export function comparand(syntax: Syntax, evaluate: Evaluate, other?: Syntax): Evaluate {
  const [first, ...rest] = namesOf(syntax);
  const path = [first, ...rest].join('.');
  if (/^authentication\.(?:name|level)$/.test(path) || syntax.kind === 'literal') return evaluate;
  if (/^(?:authentication\.)?(?:principal|details)$/.test(path))
    return pipeline(evaluate, [doubtNothing]);
  if (other?.kind === 'literal') return evaluate;
  if (wrapsUser(syntax)) return pipeline(evaluate, [doubtGaps]);
  if (first === 'principal' || first === 'authentication')
    return pipeline(evaluate, [doubtNothing]);
  const ofBean = syntax.kind === 'path' && syntax.first.kind === 'bean';
  return isField(syntax) && !ofBean ? evaluate : pipeline(evaluate, [doubtUndefined]);
}
