import type { Inquiry } from '../rule.js';
import { isSet } from '../../foundation/built-ins.js';
import {
  bounds,
  DENIES_ALL,
  DOUBTS_ALL,
  GRANTS_ALL,
  inexact,
  boundsOfCombinator,
  negated,
  OPAQUE as UNTRANSLATED,
  type Bounds,
} from '../conditions/bounds.js';
import {
  boundsOfIn,
  boundsOfInNonNull,
  boundsOfSearch,
  takingIdText,
  MIRRORED,
  boundsOfOrdering,
  withNulls,
} from '../conditions/comparisons.js';
import { boundsOfSome, boundsOfValueOrList, withNullList } from '../conditions/lists.js';
import { areOperandsOfOneType, isBsonId, type Operand } from '../conditions/operands.js';
import { ITEM, UNKNOWN, type TextSearch } from '../conditions/tree.js';
import { boundsOf, settled } from '../conditions/inquiry.js';
import { withDoubtIfUnknown } from './unknown-operands.js';
import type { Compiler } from './compiler.js';
import { evaluateIgnoringFailure } from './logic.js';
import type { Names } from './names.js';
import { frameOf, type Evaluate } from './stages.js';
import type { Named, Operation, Syntax } from './syntax.js';

/** The bounds of a part that cannot be translated. It may also fail, as on a null field. */
const OPAQUE: Bounds = { ...UNTRANSLATED, sound: UNKNOWN };
const ORDERINGS = { '<': 'lt', '<=': 'lte', '>': 'gt', '>=': 'gte' } as const;
/** Properties that an expression computes for a string or a list. A database has no such column. */
const COMPUTED_PROPERTIES = ['length', 'size', 'empty', 'authority'];

/** A path from the element. `filterObject.a.b` fails on a null parent, and `a?.b` does not. */
interface Field {
  readonly name: string;
  readonly failsOnNullParent: boolean;
}

const isElement = (syntax: Syntax): boolean =>
  syntax.kind === 'named' && !syntax.args && /^(?:filter|return)Object$/.test(syntax.name);

function fieldOf(syntax: Syntax): Field | undefined {
  if (syntax.kind !== 'path' || !isElement(syntax.first)) return undefined;
  const names = syntax.rest.flatMap((each) =>
    each.kind === 'named' && !each.args ? [each.name] : [],
  );
  if (names.length < syntax.rest.length || names.length === 0) return undefined;
  if (names.slice(1).some((name) => COMPUTED_PROPERTIES.includes(name))) return undefined;
  return {
    name: names.join('.'),
    failsOnNullParent: syntax.rest.slice(1).some(({ safe }) => !safe),
  };
}

/** The bounds of "the field is one of these values". */
function among({ name, failsOnNullParent }: Field, values: readonly unknown[]): Bounds {
  const found = boundsOfIn(name, values);
  if (!failsOnNullParent) return found;
  // The database sees null both for a null field and for a null parent, on which the rule fails. So
  // the side that includes null may have too many rows, and is marked as inexact.
  return values.includes(null) ? inexact(found) : { ...inexact(found), grants: found.grants };
}

function searchIn(field: string, test: TextSearch, value: unknown): Bounds {
  return typeof value === 'string'
    ? withNulls(field, boundsOfSearch(field, test, value), 'fail')
    : OPAQUE;
}

/** The bounds of `field.contains(value)`, which searches a list or, for a string, its text. */
function containedIn(field: string, value: unknown): Bounds {
  if (!areOperandsOfOneType([value])) return OPAQUE;
  const holds = boundsOfSome(field, 'values', boundsOfIn(ITEM, [value]));
  const list = withNullList(field, holds, 'fail');
  if (typeof value !== 'string') return list;
  return boundsOfValueOrList(field, 'list', { list, value: searchIn(field, 'includes', value) });
}

/**
 * Finds the rows that an expression may grant. It evaluates the parts that do not depend on the
 * element, and translates the other parts into tests of fields.
 */
export class Translation {
  constructor(
    private readonly names: Names,
    private readonly compiler: Compiler,
    private readonly description: string,
    private readonly inquiry: Inquiry,
  ) {}

  async of(syntax: Syntax): Promise<Bounds> {
    if (!this.needsElementOrCall(syntax)) {
      const { value, doubt } = await this.evaluateNow(syntax);
      if (typeof value !== 'boolean') return OPAQUE;
      if (doubt) return DOUBTS_ALL;
      return value ? GRANTS_ALL : DENIES_ALL;
    }
    const field = fieldOf(syntax);
    if (field) {
      const yes = boundsOfInNonNull(field.name, [true]).grants;
      const no = boundsOfInNonNull(field.name, [false]).grants;
      return withNulls(field.name, bounds(yes, no), 'fail');
    }
    switch (syntax.kind) {
      case 'unary':
        return syntax.operator === '!' ? negated(await this.of(syntax.operand)) : OPAQUE;
      case 'ternary': {
        if (this.needsElementOrCall(syntax.test)) return OPAQUE;
        const { value, doubt } = await this.evaluateNow(syntax.test);
        if (typeof value !== 'boolean' || doubt) return OPAQUE;
        return this.of(value ? syntax.yes : syntax.no);
      }
      case 'operations':
        return this.operations(syntax.first, syntax.rest);
      case 'named':
        return this.permission(syntax);
      case 'path':
        return this.method(syntax);
      default:
        return OPAQUE;
    }
  }

  /**
   * Whether a part reads the element, the method's arguments or `this`. None is known when a query
   * is built. For bounds that must last, neither is what the program's beans and variables will say.
   */
  private needsElementOrCall(syntax: Syntax): boolean {
    const { reads } = this.compiler.alone(syntax);
    return [...reads].some((source) => source !== 'program' || this.inquiry.mustLast);
  }

  /** Evaluates a part that does not depend on the element. `value` is undefined if it fails. */
  private async evaluateNow(
    syntax: Syntax,
    wrap = (evaluate: Evaluate): Evaluate => evaluate,
  ): Promise<{ value: unknown; doubt: boolean }> {
    const evaluate = wrap(this.compiler.alone(syntax).evaluate);
    let frame = frameOf(this.inquiry.evaluation, this.description, undefined);
    const value = await settled(this.inquiry, (evaluation) =>
      evaluateIgnoringFailure(evaluate, (frame = { ...frame, evaluation }), undefined),
    );
    return { value, doubt: frame.doubt };
  }

  private async operations(first: Syntax, rest: readonly Operation[]): Promise<Bounds> {
    const [{ operator, operand }] = rest as [Operation];
    if (operator === '&&' || operator === '||') {
      const parts = [first, ...rest.map((each) => each.operand)];
      return boundsOfCombinator(operator === '&&' ? operator : 'anyOf', parts, this.of.bind(this));
    }
    const [own, other] = fieldOf(first) ? [first, operand] : [operand, first];
    const field = fieldOf(own);
    if (!field || this.needsElementOrCall(other)) return OPAQUE;
    if (operator === '==' || operator === '!=') {
      const wrap = (evaluate: Evaluate): Evaluate => withDoubtIfUnknown(other, evaluate, own);
      const { value, doubt } = await this.evaluateNow(other, wrap);
      if (doubt) return DOUBTS_ALL;
      if (value === null && other.kind !== 'literal') return OPAQUE;
      return operator === '==' ? among(field, [value]) : negated(among(field, [value]));
    }
    if (!Object.hasOwn(ORDERINGS, operator)) return OPAQUE;
    const test = ORDERINGS[operator as keyof typeof ORDERINGS];
    const { value, doubt } = await this.evaluateNow(other);
    if (doubt) return OPAQUE;
    const ordered = boundsOfOrdering(field.name, own === first ? test : MIRRORED[test], value);
    return withNulls(field.name, ordered, 'fail');
  }

  private async permission({ name, args = [] }: Named): Promise<Bounds> {
    const [subject, ...typeAndAction] = args;
    if (name !== 'hasPermission' || !subject || !isElement(subject)) return OPAQUE;
    const words: Syntax = { kind: 'list', at: 0, items: typeAndAction };
    if (this.needsElementOrCall(words)) return OPAQUE;
    const { value, doubt } = await this.evaluateNow(words);
    return Array.isArray(value) && !doubt
      ? boundsOf(this.names.checks.permissionFor(value), this.inquiry)
      : OPAQUE;
  }

  /** Translates `equals` and `contains`, and a field's `startsWith` and `endsWith`. */
  private async method(syntax: Extract<Syntax, { kind: 'path' }>): Promise<Bounds> {
    const last = syntax.rest.at(-1);
    const [argument, ...more] = last?.kind === 'named' ? (last.args ?? []) : [];
    if (last?.kind !== 'named' || !argument || more.length > 0) return OPAQUE;
    const { name } = last;
    if (!/^(?:equals|contains|startsWith|endsWith)$/.test(name)) return OPAQUE;
    const target: Syntax =
      syntax.rest.length > 1 ? { ...syntax, rest: syntax.rest.slice(0, -1) } : syntax.first;
    const [own, other] = fieldOf(argument) ? [argument, target] : [target, argument];
    const field = fieldOf(own);
    if (!field || this.needsElementOrCall(other)) return OPAQUE;
    const { value, doubt } = await this.evaluateNow(other);
    if (doubt || value === null) return OPAQUE;
    if (name === 'equals' && areOperandsOfOneType([value])) {
      const equal =
        own === target
          ? withNulls(field.name, boundsOfInNonNull(field.name, [value as Operand]), 'fail')
          : among(field, [value]);
      // An ObjectId's own `equals` takes its text too.
      return (own === target) !== isBsonId(value) ? takingIdText(equal) : equal;
    }
    if (own === target) {
      // `field?.contains(value)` gives null for a null field, and what that means depends on its place.
      if (last.safe) return OPAQUE;
      if (name === 'startsWith' || name === 'endsWith') return searchIn(field.name, name, value);
      return name === 'contains' ? containedIn(field.name, value) : OPAQUE;
    }
    const list = isSet(value) ? [...value] : value;
    if (name !== 'contains' || !Array.isArray(list) || !areOperandsOfOneType(list)) return OPAQUE;
    return list.includes(null) ? OPAQUE : among(field, list);
  }
}
