import type { RuleNode } from '../evaluation/evaluation.js';
import { typeOf } from '../foundation/validate.js';
import { namedBy } from '../rules/rule.js';
import { CHECK_NAMES, Checks } from './checks.js';
import { itemsOf } from './collections.js';
import {
  admit,
  after,
  evaluateAll,
  isPending,
  type Evaluate,
  type Frame,
  type Step,
} from './steps.js';
import { operation, pipeline, shortcut } from './closures.js';
import { callMethod, canCall, isForbidden, MISSING, readIndex, readProperty } from './members.js';
import { Fault, type Complain } from './mistake.js';
import { isNothing, requireBoolean, unary } from './operators.js';
import { AUTHENTICATION_FIELDS, ROOT_NAMES, rootOf } from './root.js';
import type { Access, Named, Operation, Syntax } from './syntax.js';

/** What an expression's `#name`, `@name` and `hasPermission` refer to. */
export interface Environment {
  readonly params: readonly string[];
  readonly beans: Readonly<Record<string, unknown>>;
  readonly permission: ((action: string, type?: string) => unknown) | undefined;
}

/** Where in the expression a part stands. */
interface Place {
  /** Inside a selection or projection, where a bare name belongs to the item. */
  readonly inItem: boolean;
  readonly negated: boolean;
}

const isNull = (syntax: Syntax): boolean => syntax.kind === 'literal' && syntax.value === null;
const known = (names: Iterable<string>): string => [...names].join(', ') || 'none';
const item: Evaluate = (_, self) => self;

/** Turns a syntax tree into closures. */
export class Compiler {
  private readonly required: RuleNode[] = [];

  private readonly checks: Checks;

  constructor(
    private readonly environment: Environment,
    private readonly complain: Complain,
  ) {
    this.checks = new Checks(environment.permission, complain);
  }

  /** The roles and authorities that the compiled parts ask for. */
  get named(): ReturnType<typeof namedBy> {
    return namedBy(this.required);
  }

  /** With `lenient`, a last property that is missing reads as null. */
  compile(syntax: Syntax, place: Place, lenient = false): Evaluate {
    switch (syntax.kind) {
      case 'literal':
        return () => syntax.value;
      case 'list':
        return this.all(syntax.items, place);
      case 'variable':
        return this.variable(syntax.name, syntax.at, place);
      case 'bean': {
        const bean = this.bean(syntax.name, syntax.at);
        return (frame) => (typeof bean === 'function' ? bean : admit(bean, frame));
      }
      case 'named':
        if (!place.inItem || (syntax.args && CHECK_NAMES.includes(syntax.name)))
          return this.onRoot(syntax, place);
        return pipeline(item, [this.access({ ...syntax, safe: false }, place, lenient)]);
      case 'unary': {
        const { operator } = syntax;
        const inner = { ...place, negated: place.negated || operator === '!' };
        return pipeline(this.compile(syntax.operand, inner), [(value) => unary(operator, value)]);
      }
      case 'ternary': {
        const [yes, no] = [this.compile(syntax.yes, place), this.compile(syntax.no, place)];
        const choose: Step = (value, frame, self) =>
          (requireBoolean(value) ? yes : no)(frame, self);
        return pipeline(this.compile(syntax.test, place), [choose]);
      }
      case 'operations':
        return this.operations(syntax.first, syntax.rest, place);
      case 'path':
        return this.path(syntax.first, syntax.rest, place, lenient);
    }
  }

  private all(items: readonly Syntax[], place: Place): Evaluate {
    const compiled = items.map((each) => this.compile(each, place));
    return (frame, self) => evaluateAll(compiled, (each) => each(frame, self));
  }

  private variable(name: string, at: number, place: Place): Evaluate {
    if (name === 'root' || name === 'this') return name === 'this' && place.inItem ? item : rootOf;
    const { params } = this.environment;
    const index = params.includes(name)
      ? params.indexOf(name)
      : Number(/^[pa](\d+)$/.exec(name)?.[1]);
    if (Number.isNaN(index)) {
      this.complain(
        at,
        `the unknown parameter #${name}`,
        `Name it in params (now: ${known(params)}), or write #p0.`,
      );
    }
    return ({ evaluation }) => evaluation.context.args[index];
  }

  private bean(name: string, at: number): unknown {
    const { beans } = this.environment;
    if (Object.hasOwn(beans, name) && !isNothing(beans[name])) return beans[name];
    return this.complain(
      at,
      `the unknown bean @${name}`,
      `Add it to beans (now: ${known(Object.keys(beans))}).`,
    );
  }

  private onRoot(named: Named, place: Place): Evaluate {
    const { name, args, at } = named;
    if (!args) {
      const fix = `A parameter is #${name} and a bean @${name}. The names are: ${known(ROOT_NAMES.keys())}.`;
      return ROOT_NAMES.get(name) ?? this.complain(at, `the unknown name ${name}`, fix);
    }
    if (!CHECK_NAMES.includes(name)) {
      this.complain(
        at,
        `the unknown function ${name}`,
        `The functions are: ${known(CHECK_NAMES)}.`,
      );
    }
    const compiled = args.map((arg) => this.compile(arg, place));
    return this.checks.compile(named, compiled, place.negated ? [] : this.required);
  }

  private operations(first: Syntax, rest: readonly Operation[], place: Place): Evaluate {
    const [{ operator, operand }] = rest as [Operation];
    if ((operator === '==' || operator === '!=') && (isNull(first) || isNull(operand))) {
      const other = this.compile(isNull(first) ? operand : first, place, true);
      return pipeline(other, [(value) => isNothing(value) === (operator === '==')]);
    }
    const left = this.compile(first, place);
    const operands = rest.map((each) => this.compile(each.operand, place));
    const steps = rest.map((each, index) => operation(each.operator, operands[index] as Evaluate));
    return (
      (rest.length === 1 && shortcut(operator, left, operands[0] as Evaluate, steps)) ||
      pipeline(left, steps)
    );
  }

  private path(first: Syntax, rest: readonly Access[], place: Place, lenient: boolean): Evaluate {
    const [next] = rest;
    const isRoot =
      first.kind === 'variable' &&
      (first.name === 'root' || (first.name === 'this' && !place.inItem));
    const rooted = isRoot && next?.kind === 'named';
    const start = rooted ? this.onRoot(next, place) : this.compile(first, place);
    if (first.kind === 'bean' && next?.kind === 'named' && next.args && !isForbidden(next.name)) {
      if (!canCall(this.bean(first.name, first.at), next.name)) {
        this.complain(
          next.at,
          `the unknown function ${next.name}`,
          `@${first.name} has no such method.`,
        );
      }
    }
    const steps = rest.slice(rooted ? 1 : 0);
    const [only] = steps;
    if (steps.length === 1 && only?.kind === 'named' && !only.args) {
      const field =
        start === ROOT_NAMES.get('authentication') && AUTHENTICATION_FIELDS.get(only.name);
      if (field) return field;
    }
    return pipeline(
      start,
      steps.map((each) => this.access(each, place, lenient && each === rest.at(-1))),
    );
  }

  private access(access: Access, place: Place, lenient: boolean): Step {
    const what = access.kind === 'named' ? `"${access.name}"` : 'an item';
    const found = (value: unknown, frame: Frame): unknown => {
      if (isPending(value)) return after(value, frame, (arrived) => found(arrived, frame));
      if (value !== MISSING) return value;
      if (access.safe || lenient) return undefined;
      throw new Fault(`${what} is missing. If it may be, read it with ?.`);
    };
    const nothing = (target: unknown): unknown => {
      if (access.safe) return undefined;
      throw new Fault(`${what} cannot be read from ${typeOf(target)}. If that may be, use ?.`);
    };
    if (access.kind !== 'named') {
      const step = this.bracket(access, place, found);
      return (target, frame, self) =>
        isNothing(target) ? nothing(target) : step(target, frame, self);
    }

    const { name, args, at } = access;
    if (isForbidden(name))
      this.complain(at, `the forbidden name ${name}`, 'An expression cannot reach code.');
    if (!args) {
      return (target, frame) => {
        if (isNothing(target)) return nothing(target);
        const value = readProperty(target, name, frame);
        return typeof value === 'string' ? value : found(value, frame);
      };
    }
    const values = this.all(args, place);
    return (target, frame, self) =>
      isNothing(target)
        ? nothing(target)
        : after(values(frame, self), frame, (given) =>
            callMethod(target, name, given as unknown[], frame),
          );
  }

  private bracket(
    { kind, inner }: Exclude<Access, Named>,
    place: Place,
    found: (value: unknown, frame: Frame) => unknown,
  ): Step {
    if (kind === 'index') {
      const key = this.compile(inner, place);
      return (target, frame, self) =>
        after(key(frame, self), frame, (value) => found(readIndex(target, value, frame), frame));
    }
    const body = this.compile(inner, { ...place, inItem: true });
    return (target, frame) => {
      const items = itemsOf(target);
      const results = evaluateAll(items, (each) => body(frame, each));
      if (kind === 'project') return results;
      return after(results, frame, (kept) =>
        items.filter((_, index) => requireBoolean((kept as unknown[])[index])),
      );
    };
  }
}
