import { entryOf } from '../../foundation/maps.js';
import { typeOf } from '../../foundation/validate.js';
import type { Trace } from '../rule.js';
import { CHECK_NAMES, isUserCheck } from './checks.js';
import { operatorStage, pipeline } from './operator-stages.js';
import { itemsOf } from './collections.js';
import { asksIfAnonymous, withDoubtIfUnknown } from './unknown-operands.js';
import { andOrStage, isolated, ternaryStage, withFactors } from './logic.js';
import { callMethod, isForbidden, MISSING, readIndex, readProperty } from './members.js';
import { ExpressionError, type ThrowAt } from './errors.js';
import type { Names } from './names.js';
import { isNullish, isScalar, requireBoolean, unary } from './operators.js';
import { AUTHENTICATION_FIELDS, ROOT_NAMES, type Source } from './root.js';
import { fromUserCode } from './calls.js';
import {
  after,
  withoutDoubt,
  evaluateAll,
  isPending,
  type Evaluate,
  type Frame,
  type Stage,
} from './stages.js';
import {
  junctionOperands,
  type Access,
  type Named,
  type Operation,
  type Syntax,
} from './syntax.js';
import { recording } from './tracing.js';

/** Where a part is within the whole expression. */
export interface Surroundings {
  /** Whether it is inside a selection or projection, where a bare name is the item's property. */
  readonly inItem: boolean;
  readonly negated: boolean;
  /** Whether only `and` and `or` are between this part and the expression's result. */
  readonly final: boolean;
}

/** A part that is compiled on its own, and what it reads. */
interface Part {
  readonly evaluate: Evaluate;
  readonly reads: ReadonlySet<Source>;
}

const isNull = (syntax: Syntax): boolean => syntax.kind === 'literal' && syntax.value === null;
const item: Evaluate = (_, self) => self;

function isAboutUser(syntax: Syntax): boolean {
  if (syntax.kind === 'named') return isUserCheck(syntax);
  const operands = junctionOperands(syntax);
  return operands.length > 0 && operands.every(isAboutUser);
}

/** Turns a syntax tree into closures. */
export class Compiler {
  private readonly parts = new WeakMap<Syntax, Part>();

  constructor(
    private readonly names: Names,
    private readonly throwAt: ThrowAt,
    /** For `explain`: the parts that record their values, and where. */
    private readonly traces?: ReadonlyMap<Syntax, Trace>,
  ) {}

  /** With `allowMissing`, a missing last property gives null, as `doc.owner == null` needs. */
  compile(syntax: Syntax, around: Surroundings, allowMissing = false): Evaluate {
    const [evaluate, trace] = [
      this.untraced(syntax, around, allowMissing),
      this.traces?.get(syntax),
    ];
    return trace ? recording(evaluate, trace) : evaluate;
  }

  private untraced(syntax: Syntax, outer: Surroundings, allowMissing: boolean): Evaluate {
    const { names } = this;
    const around = { ...outer, final: false };
    switch (syntax.kind) {
      case 'literal':
        return () => syntax.value;
      case 'list':
        return this.all(syntax.items, around);
      case 'variable':
        if (syntax.name === 'this' && around.inItem) return item;
        if (syntax.name === 'root' || syntax.name === 'this') return names.root();
        return names.variable(syntax.name, syntax.at);
      case 'bean': {
        const bean = names.bean(syntax.name, syntax.at);
        return (frame) => (typeof bean === 'function' ? bean : fromUserCode(bean, frame));
      }
      case 'type': {
        const type = names.type(syntax.name, syntax.at);
        return () => type;
      }
      case 'named': {
        const { name, args } = syntax;
        const isFunction =
          CHECK_NAMES.includes(name) || name.startsWith('#') || names.functionNamed(name);
        if (!around.inItem || (args && isFunction)) return this.onRoot(syntax, around);
        return pipeline(item, [this.access({ ...syntax, safe: false }, around, allowMissing)]);
      }
      case 'unary': {
        const { operator } = syntax;
        const { factorCalls } = names.checks;
        const inner = { ...around, negated: around.negated || operator === '!' };
        const result = pipeline(this.compile(syntax.operand, inner), [
          (value) => unary(operator, value),
        ]);
        return names.checks.factorCalls > factorCalls ? withFactors(result, []) : result;
      }
      case 'ternary': {
        const choose = ternaryStage(
          this.compile(syntax.yes, around),
          this.compile(syntax.no, around),
        );
        return isolated(pipeline(this.compile(syntax.test, around), [choose]));
      }
      case 'operations':
        return junctionOperands(syntax).length > 0
          ? this.junction(syntax.first, syntax.rest, outer)
          : this.operations(syntax.first, syntax.rest, around);
      case 'path':
        return this.path(syntax.first, syntax.rest, around, allowMissing);
    }
  }

  /** Compiles a part on its own, for a query's condition. */
  alone(syntax: Syntax): Part {
    return entryOf(this.parts, syntax, () => {
      const reads = (this.names.reads = new Set());
      const evaluate = this.compile(syntax, { inItem: false, negated: true, final: false });
      return { reads, evaluate };
    });
  }

  private all(
    items: readonly Syntax[],
    around: Surroundings,
    wrap = (_: Syntax, evaluate: Evaluate) => evaluate,
  ): Evaluate {
    const compiled = items.map((each) => wrap(each, this.compile(each, around)));
    return (frame, self) => evaluateAll(compiled, frame, (each, own) => each(own, self));
  }

  private onRoot(named: Named, around: Surroundings): Evaluate {
    const compiled = named.args?.map((arg) => this.compile(arg, around)) ?? [];
    const args = named.args?.map((arg) => this.names.withConstantsInlined(arg, around.inItem));
    return this.names.onRoot({ ...named, args }, compiled, around.negated);
  }

  private junction(first: Syntax, rest: readonly Operation[], around: Surroundings): Evaluate {
    const { factorCalls } = this.names.checks;
    const left = this.compile(first, around);
    const alsoNeeded: Evaluate[] = [];
    const stages = rest.map(({ operator, operand }) => {
      const right = this.compile(operand, around);
      if (operator === '&&' && isAboutUser(operand)) alsoNeeded.push(right);
      return andOrStage(operator === '||', right, around.final);
    });
    const result = isolated(pipeline(left, stages));
    return this.names.checks.factorCalls > factorCalls ? withFactors(result, alsoNeeded) : result;
  }

  private operations(first: Syntax, rest: readonly Operation[], around: Surroundings): Evaluate {
    const [{ operator, operand }] = rest as [Operation];
    if (operator !== '==' && operator !== '!=') {
      const parts = [first, ...rest.map((each) => each.operand)];
      const joinsText = parts.some(
        (part) => part.kind === 'literal' && typeof part.value === 'string',
      );
      const compile = (part: Syntax): Evaluate =>
        this.compile(
          joinsText && operator === '+' ? this.names.withEnumAsName(part) : part,
          around,
        );
      const left = compile(first);
      const stages = rest.map((each) => operatorStage(each.operator, compile(each.operand)));
      return pipeline(left, stages);
    }
    if (!around.inItem && (asksIfAnonymous(first, operand) || asksIfAnonymous(operand, first))) {
      return ({ evaluation }) =>
        (evaluation.authentication.level === 'anonymous') === (operator === '==');
    }
    if (isNull(first) || isNull(operand)) {
      const other = this.compile(isNull(first) ? operand : first, around, true);
      return pipeline(other, [(value) => isNullish(value) === (operator === '==')]);
    }
    const left = withDoubtIfUnknown(first, this.compile(first, around), operand);
    const right = withDoubtIfUnknown(operand, this.compile(operand, around), first);
    return pipeline(left, [operatorStage(operator, right)]);
  }

  private path(
    first: Syntax,
    rest: readonly Access[],
    around: Surroundings,
    allowMissing: boolean,
  ): Evaluate {
    const [start, taken] = this.start(first, rest, around);
    const stages = rest.slice(taken);
    const [only] = stages;
    if (stages.length === 1 && only?.kind === 'named' && !only.args) {
      const field =
        start === ROOT_NAMES.get('authentication') && AUTHENTICATION_FIELDS.get(only.name);
      if (field) return field;
    }
    return pipeline(
      start,
      stages.map((each) => this.access(each, around, allowMissing && each === rest.at(-1))),
    );
  }

  /** Compiles the start of a path, and says how many of the path's accesses that took. */
  private start(
    first: Syntax,
    [next, third]: readonly Access[],
    around: Surroundings,
  ): [Evaluate, number] {
    const { names } = this;
    if (next?.kind !== 'named') return [this.compile(first, around), 0];
    const variable = first.kind === 'variable' ? first.name : undefined;
    if (variable === 'root' || (variable === 'this' && !around.inItem))
      return [this.onRoot(next, around), 1];
    if (variable === 'oauth2' && !names.hasVariable(variable)) {
      return [this.onRoot({ ...next, name: `#oauth2.${next.name}` }, around), 1];
    }
    names.requireMember(first, next);
    if (third?.kind === 'named' && third.name === 'toString') {
      const member = names.withEnumAsName({ kind: 'path', at: first.at, first, rest: [next] });
      if (member.kind === 'literal') return [this.compile(member, around), 2];
    }
    if (first.kind === 'type' && !next.args && third?.kind === 'named' && third.name === 'name') {
      // `T(Role).ADMIN.name`: a TypeScript enum's member is a plain string or number, which has no `name`.
      if (isScalar(Reflect.get(names.type(first.name, first.at), next.name)))
        return [() => next.name, 2];
    }
    return [this.compile(first, around), 0];
  }

  private access(access: Access, around: Surroundings, allowMissing: boolean): Stage {
    const what = access.kind === 'named' ? `"${access.name}"` : 'an item';
    const checkFound = (value: unknown, frame: Frame): unknown => {
      if (isPending(value)) return after(value, frame, (arrived) => checkFound(arrived, frame));
      if (value !== MISSING) return value;
      if (access.safe || allowMissing) return undefined;
      throw new ExpressionError(`${what} is missing. If it may be, read it with ?.`);
    };
    const onNullishTarget = (target: unknown): unknown => {
      if (access.safe) return undefined;
      throw new ExpressionError(
        `${what} cannot be read from ${typeOf(target)}. If that may be, use ?.`,
      );
    };
    if (access.kind !== 'named') {
      const stage = this.bracket(access, around, checkFound);
      return (target, frame, self) =>
        isNullish(target) ? onNullishTarget(target) : stage(target, frame, self);
    }

    const { name, args, at } = access;
    if (isForbidden(name))
      this.throwAt(at, `the forbidden name ${name}`, 'An expression cannot reach code.');
    if (!args) {
      return (target, frame) => {
        if (isNullish(target)) return onNullishTarget(target);
        const value = readProperty(target, name, frame);
        return typeof value === 'string' ? value : checkFound(value, frame);
      };
    }
    const compares = /^(?:contains|containsValue|equals|equalsIgnoreCase)$/.test(name);
    const values = this.all(args, around, compares ? withDoubtIfUnknown : undefined);
    const seeksLiteral = args[0]?.kind === 'literal';
    return (target, outer, self) => {
      if (isNullish(target)) return onNullishTarget(target);
      // In two cases a `contains` that finds nothing is a certain "no", so its doubt is discarded.
      // An empty list contains nothing, even if the argument is unknown. And the author of a
      // literal chose its type, so `contains('1')` on a list of numbers is simply false.
      const neverInDoubt =
        name === 'contains' &&
        Array.isArray(target) &&
        (seeksLiteral ? target.every(isScalar) : target.length === 0);
      const frame = neverInDoubt ? withoutDoubt(outer) : outer;
      return after(values(frame, self), frame, (given) =>
        callMethod(target, name, given as unknown[], frame),
      );
    };
  }

  private bracket(
    { kind, inner }: Exclude<Access, Named>,
    around: Surroundings,
    checkFound: (value: unknown, frame: Frame) => unknown,
  ): Stage {
    if (kind === 'index') {
      const key = this.compile(inner, around);
      return (target, frame, self) =>
        after(key(frame, self), frame, (value) =>
          checkFound(readIndex(target, value, frame), frame),
        );
    }
    const body = this.compile(inner, { ...around, inItem: true });
    return (target, frame) => {
      const items = itemsOf(target);
      const results = evaluateAll(items, frame, (each, own) => body(own, each));
      if (kind === 'project') return results;
      return after(results, frame, (kept) =>
        items.filter((_, index) => requireBoolean((kept as unknown[])[index])),
      );
    };
  }
}
