import { CHECK_NAMES, Checks, isCheck } from './checks.js';
import type { Environment } from './environment.js';
import { canCall, isForbidden } from './members.js';
import type { Complain } from './mistake.js';
import { isNothing } from './operators.js';
import { checkBehind, PERMISSIONS, ROOT_NAMES, rootNameBehind, rootOf } from './root.js';
import { admit, after, callOut, evaluateAll, type Evaluate } from './steps.js';
import type { Access, Named, Syntax } from './syntax.js';

const known = (names: Iterable<string>): string => [...names].join(', ') || 'none';
const own = <T>(record: Readonly<Record<string, T>>, name: string): T | undefined =>
  Object.hasOwn(record, name) ? record[name] : undefined;

/** Finds what each name in an expression refers to, or says that nothing does. */
export class Names {
  readonly checks: Checks;

  constructor(
    private readonly environment: Environment,
    private readonly complain: Complain,
  ) {
    this.checks = new Checks(environment.permission, complain);
  }

  /** Whether `#name` is one of the program's. */
  hasVariable(name: string): boolean {
    const { params, variables } = this.environment;
    return params.includes(name) || Object.hasOwn(variables, name);
  }

  /** Whether `#name` stands for something that needs no call, as a parameter does. */
  isOfProgram(name: string): boolean {
    return (
      Object.hasOwn(this.environment.variables, name) ||
      (name === 'oauth2' && !this.hasVariable(name))
    );
  }

  variable(name: string, at: number): Evaluate {
    const { params, variables } = this.environment;
    if (Object.hasOwn(variables, name)) return (frame) => admit(variables[name], frame);
    const index = params.includes(name)
      ? params.indexOf(name)
      : Number(/^[pa](\d+)$/.exec(name)?.[1]);
    if (Number.isNaN(index)) {
      const now = known([...params, ...Object.keys(variables)]);
      const fix = `Name it in params or variables (now: ${now}), or write #p0.`;
      this.complain(at, `the unknown parameter #${name}`, fix);
    }
    return ({ evaluation }) => evaluation.context.args[index];
  }

  bean(name: string, at: number): unknown {
    const { beans } = this.environment;
    const bean = own(beans, name);
    if (!isNothing(bean)) return bean;
    const fix = `Add it to beans (now: ${known(Object.keys(beans))}).`;
    return this.complain(at, `the unknown bean @${name}`, fix);
  }

  type(name: string, at: number): object {
    const { types } = this.environment;
    const simple = name.replace(/.*[.$]/, '');
    const type = own(types, name) ?? own(types, simple) ?? (simple === 'String' && String);
    const fix = `The type ${name} is left out of the types option (now: ${known(Object.keys(types))}).`;
    return type || this.complain(at, '"T"', fix);
  }

  /** Refuses a member that a bean or a type is already known not to have. */
  requireMember(owner: Syntax, { name, args, at }: Named): void {
    if ((owner.kind !== 'bean' && owner.kind !== 'type') || isForbidden(name)) return;
    const target = this[owner.kind](owner.name, owner.at);
    const shown = owner.kind === 'bean' ? `@${owner.name}` : `T(${owner.name})`;
    if (args && !canCall(target, name, args.length)) {
      this.complain(at, `the unknown function ${name}`, `${shown} has no such method.`);
    } else if (!args && owner.kind === 'type' && !(name in (target as object))) {
      this.complain(at, `the unknown name ${name}`, `${shown} has no such member.`);
    }
  }

  /** The literal that an argument stands for, as `read` and `T(Roles).ADMIN` do; or else the argument. */
  folded(syntax: Syntax, inItem: boolean): Syntax {
    const { at } = syntax;
    let value: unknown;
    if (syntax.kind === 'list') {
      return { ...syntax, items: syntax.items.map((item) => this.folded(item, inItem)) };
    }
    if (syntax.kind === 'named' && !syntax.args && !inItem) value = PERMISSIONS.get(syntax.name);
    else if (syntax.kind === 'path' && syntax.first.kind === 'type') {
      const [member, ...rest] = syntax.rest;
      if (member?.kind !== 'named' || member.args || rest.length > 0) return syntax;
      const type = this.type(syntax.first.name, syntax.first.at);
      value = Object.getOwnPropertyDescriptor(type, member.name)?.value;
    }
    const isConstant = typeof value === 'string' || typeof value === 'number';
    return isConstant ? { kind: 'literal', at, value: value as string | number } : syntax;
  }

  /** A numeric enum's member as its name, which is its text in Java; anything else as it is. */
  spelt(syntax: Syntax): Syntax {
    const folded = this.folded(syntax, true);
    if (syntax.kind !== 'path' || syntax.first.kind !== 'type' || folded.kind !== 'literal')
      return syntax;
    const [{ name }] = syntax.rest as [Named & Access];
    const isEnum =
      Reflect.get(this.type(syntax.first.name, syntax.at), String(folded.value)) === name;
    return isEnum ? { ...folded, value: name } : syntax;
  }

  /** A property of the root or, with `args`, a function. `negated` keeps its roles out of the report. */
  onRoot(named: Named, args: readonly Evaluate[], negated: boolean): Evaluate {
    const { name, at } = named;
    if (!named.args) {
      const check = checkBehind(name);
      if (check) return this.checks.compile({ ...named, name: check }, [], negated);
      const fix = `A parameter is #${name} and a bean @${name}. The names are: ${known(ROOT_NAMES.keys())}.`;
      return ROOT_NAMES.get(name) ?? this.complain(at, `the unknown name ${name}`, fix);
    }
    if (isCheck(name)) return this.checks.compile(named, args, negated);
    const fn = this.functionNamed(name);
    if (!fn) {
      const getter = args.length === 0 ? rootNameBehind(name) : undefined;
      const all = known([...CHECK_NAMES, ...Object.keys(this.environment.functions)]);
      return (
        getter ?? this.complain(at, `the unknown function ${name}`, `The functions are: ${all}.`)
      );
    }
    return (frame, self) =>
      after(
        evaluateAll(args, frame, (arg, part) => arg(part, self)),
        frame,
        (values) => callOut(() => Reflect.apply(fn, rootOf(frame), values as unknown[]), frame),
      );
  }

  /** One of the program's functions. Spring writes some of those as `#name(...)`. */
  functionNamed(name: string): ((...args: never[]) => unknown) | undefined {
    const { functions, variables } = this.environment;
    const bare = name.replace(/^#/, '');
    const fn = own(functions, bare) ?? (bare === name ? undefined : own(variables, bare));
    return typeof fn === 'function' ? (fn as () => unknown) : undefined;
  }
}
