import type { Inquiry } from '../rule.js';
import { isSet } from '../../foundation/built-ins.js';
import {
  bounds,
  DENIES_ALL,
  DOUBTS_ALL,
  GRANTS_ALL,
  inTurn,
  negated,
  OPAQUE as UNTRANSLATED,
  type Bounds,
} from '../conditions/bounds.js';
import {
  among,
  amongValues,
  areAlike,
  MIRRORED,
  ordered,
  withNulls,
} from '../conditions/comparisons.js';
import { and, UNKNOWN, type Operand } from '../conditions/tree.js';
import { boundsOf, settled } from '../conditions/inquiry.js';
import { comparand } from './comparison.js';
import type { Compiler } from './compiler.js';
import { tentatively } from './logic.js';
import type { Names } from './names.js';
import { frameOf, type Evaluate } from './steps.js';
import type { Named, Operation, Syntax } from './syntax.js';

/** What is not translated may also fail, as on a null. */
const OPAQUE: Bounds = { ...UNTRANSLATED, sound: UNKNOWN };
const PLACE = { inItem: false, negated: true, final: false };
const ORDERINGS = { '<': 'lt', '<=': 'lte', '>': 'gt', '>=': 'gte' } as const;
/** Names that an expression may read of a string or a list, where a database has no such column. */
const NO_FIELDS = ['length', 'size', 'empty', 'authority'];

/** What a part that needs no element comes to. It is undefined if that failed. */
interface Value {
  readonly value: unknown;
  readonly doubt: boolean;
}

/** A path from the element. It is `fragile` if a null on the way makes reading it fail. */
interface Field {
  readonly name: string;
  readonly fragile: boolean;
}

const isElement = (syntax: Syntax): boolean =>
  syntax.kind === 'named' && !syntax.args && /^(?:filter|return)Object$/.test(syntax.name);

function fieldOf(syntax: Syntax): Field | undefined {
  if (syntax.kind !== 'path' || !isElement(syntax.first)) return undefined;
  const names = syntax.rest.flatMap((each) =>
    each.kind === 'named' && !each.args ? [each.name] : [],
  );
  if (names.length < syntax.rest.length || names.length === 0) return undefined;
  if (names.slice(1).some((name) => NO_FIELDS.includes(name))) return undefined;
  return { name: names.join('.'), fragile: syntax.rest.slice(1).some(({ safe }) => !safe) };
}

function onField({ fragile }: Field, of: Bounds): Bounds {
  // Such a path's null may be a failure, so what takes it in is only an upper bound.
  return fragile ? { ...of, grants: and(of.grants, UNKNOWN), denies: and(of.denies, UNKNOWN) } : of;
}

/** Finds where an expression may grant: it settles what needs no element, and translates the rest. */
export class Translation {
  constructor(
    private readonly names: Names,
    private readonly compiler: Compiler,
    private readonly description: string,
    private readonly inquiry: Inquiry,
  ) {}

  async of(syntax: Syntax): Promise<Bounds> {
    if (!this.needsCall(syntax)) {
      const { value, doubt } = await this.settle(syntax);
      return typeof value !== 'boolean'
        ? OPAQUE
        : doubt
          ? DOUBTS_ALL
          : value
            ? GRANTS_ALL
            : DENIES_ALL;
    }
    const field = fieldOf(syntax);
    if (field) {
      const [yes, no] = [true, false].map((value) => amongValues(field.name, [value]).grants) as [
        never,
        never,
      ];
      return withNulls(field.name, bounds(yes, no), 'fail');
    }
    switch (syntax.kind) {
      case 'unary':
        return syntax.operator === '!' ? negated(await this.of(syntax.operand)) : OPAQUE;
      case 'ternary': {
        const { value, doubt } = this.needsCall(syntax.test)
          ? { value: undefined, doubt: true }
          : await this.settle(syntax.test);
        return typeof value !== 'boolean' || doubt
          ? OPAQUE
          : this.of(value ? syntax.yes : syntax.no);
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

  /** Whether a part reads the element, the arguments or `this`, none of which a query has. */
  private needsCall(syntax: Syntax, inItem = false): boolean {
    const some = (parts: readonly Syntax[] = [], within = inItem): boolean =>
      parts.some((part) => this.needsCall(part, within));
    switch (syntax.kind) {
      case 'variable':
        return syntax.name === 'this' ? !inItem : !this.names.isOfProgram(syntax.name);
      case 'named':
        // The program's functions get the root, and so the element.
        if (syntax.args && this.names.functionNamed(syntax.name)) return true;
        return (
          (!inItem && /^(?:get)?(?:filterObject|returnObject|this)$/i.test(syntax.name)) ||
          some(syntax.args)
        );
      case 'list':
        return some(syntax.items);
      case 'unary':
        return some([syntax.operand]);
      case 'ternary':
        return some([syntax.test, syntax.yes, syntax.no]);
      case 'operations':
        return some([syntax.first, ...syntax.rest.map(({ operand }) => operand)]);
      case 'path': {
        const { first, rest } = syntax;
        const [next] = rest;
        const onRoot = first.kind === 'variable' && first.name === 'root' && next?.kind === 'named';
        if (onRoot ? this.needsCall({ ...next, args: next.args && [] }) : some([first]))
          return true;
        return rest.some((each) =>
          each.kind === 'named'
            ? some(each.args)
            : some([each.inner], inItem || each.kind !== 'index'),
        );
      }
      default:
        return false;
    }
  }

  private async settle(
    syntax: Syntax,
    around = (evaluate: Evaluate): Evaluate => evaluate,
  ): Promise<Value> {
    const evaluate = around(this.compiler.compile(syntax, PLACE));
    let frame = frameOf(this.inquiry.evaluation, this.description, undefined);
    const value = await settled(this.inquiry, (evaluation) =>
      tentatively(evaluate, (frame = { ...frame, evaluation }), undefined),
    );
    return { value, doubt: frame.doubt };
  }

  private async operations(first: Syntax, rest: readonly Operation[]): Promise<Bounds> {
    const [{ operator, operand }] = rest as [Operation];
    if (operator === '&&' || operator === '||') {
      const parts = [first, ...rest.map((each) => each.operand)];
      return inTurn(operator === '&&' ? 'allOf' : 'anyOf', parts, this.of.bind(this));
    }
    const [own, other] = fieldOf(first) ? [first, operand] : [operand, first];
    const field = fieldOf(own);
    if (!field || this.needsCall(other)) return OPAQUE;
    if (operator === '==' || operator === '!=') {
      const equal = this.equality(
        field,
        other,
        await this.settle(other, (evaluate) => comparand(other, evaluate, own)),
      );
      return operator === '==' ? equal : negated(equal);
    }
    if (!Object.hasOwn(ORDERINGS, operator)) return OPAQUE;
    const test = ORDERINGS[operator as keyof typeof ORDERINGS];
    const { value, doubt } = await this.settle(other);
    return doubt
      ? OPAQUE
      : withNulls(
          field.name,
          ordered(field.name, own === first ? test : MIRRORED[test], value),
          'fail',
        );
  }

  private equality(field: Field, other: Syntax, { value, doubt }: Value): Bounds {
    if (doubt) return DOUBTS_ALL;
    if (value === null && other.kind !== 'literal') return OPAQUE;
    return this.among(field, [value]);
  }

  private async permission({ name, args = [] }: Named): Promise<Bounds> {
    const [subject, ...words] = args;
    if (
      name !== 'hasPermission' ||
      !subject ||
      !isElement(subject) ||
      words.some((word) => this.needsCall(word))
    )
      return OPAQUE;
    const { value, doubt } = await this.settle({ kind: 'list', at: 0, items: words });
    return Array.isArray(value) && !doubt
      ? boundsOf(this.names.checks.permissionFor(value), this.inquiry)
      : OPAQUE;
  }

  /** `list.contains(field)`, and `equals` either way round. */
  private async method(syntax: Extract<Syntax, { kind: 'path' }>): Promise<Bounds> {
    const last = syntax.rest.at(-1);
    const [argument, ...more] = last?.kind === 'named' ? (last.args ?? []) : [];
    if (last?.kind !== 'named' || !argument || more.length > 0) return OPAQUE;
    const target: Syntax =
      syntax.rest.length > 1 ? { ...syntax, rest: syntax.rest.slice(0, -1) } : syntax.first;
    const [own, other] = fieldOf(argument) ? [argument, target] : [target, argument];
    const field = fieldOf(own);
    if (!field || this.needsCall(other)) return OPAQUE;
    const { value, doubt } = await this.settle(other);
    if (doubt || value === null) return OPAQUE;
    if (last.name === 'equals' && areAlike([value])) {
      const equal = amongValues(field.name, [value as Operand]);
      return own === target
        ? withNulls(field.name, equal, 'fail')
        : this.equality(field, other, { value, doubt });
    }
    const list = isSet(value) ? [...value] : value;
    if (last.name !== 'contains' || own === target || !Array.isArray(list) || !areAlike(list))
      return OPAQUE;
    return list.includes(null) ? OPAQUE : this.among(field, list);
  }

  private among(field: Field, values: readonly unknown[]): Bounds {
    const found = among(field.name, values);
    return { ...onField(field, found), ...(!values.includes(null) && { grants: found.grants }) };
  }
}
