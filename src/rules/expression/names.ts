import { CHECK_NAMES, Checks, isCheck } from './checks.js';
import type { Environment } from './environment.js';
import { canCall, isForbidden, propertyForGetter } from './members.js';
import type { ThrowAt } from './errors.js';
import { isNullish } from './operators.js';
import { checkForProperty, PERMISSIONS, ROOT_NAMES, rootOf, SOURCES, type Source } from './root.js';
import { fromUserCode, callUserCode } from './calls.js';
import { withArguments, type Evaluate } from './stages.js';
import type { Named, Syntax } from './syntax.js';

const listed = (names: Iterable<string>): string => [...names].join(', ') || 'none';
const ownValue = <T>(record: Readonly<Record<string, T>>, name: string): T | undefined =>
  Object.hasOwn(record, name) ? record[name] : undefined;

/** Resolves each name in an expression, and throws a `ConfigurationError` for an unknown one. */
export class Names {
  readonly checks: Checks;
  /** What the names that have been resolved can read. */
  reads = new Set<Source>();

  constructor(
    private readonly environment: Environment,
    private readonly throwAt: ThrowAt,
  ) {
    this.checks = new Checks(environment.permission, throwAt);
  }

  /** Whether `#name` is in the `params` or the `variables` option. */
  hasVariable(name: string): boolean {
    const { params, variables } = this.environment;
    return params.includes(name) || Object.hasOwn(variables, name);
  }

  variable(name: string, at: number): Evaluate {
    const { params, variables } = this.environment;
    const isVariable = Object.hasOwn(variables, name);
    this.reads.add(isVariable ? 'program' : 'call');
    if (isVariable) return (frame) => fromUserCode(variables[name], frame);
    const index = params.includes(name)
      ? params.indexOf(name)
      : Number(/^[pa](\d+)$/.exec(name)?.[1]);
    if (Number.isNaN(index)) {
      const now = listed([...params, ...Object.keys(variables)]);
      const fix = `Name it in params or variables (now: ${now}), or write #p0.`;
      this.throwAt(at, `the unknown parameter #${name}`, fix);
    }
    return ({ evaluation }) => evaluation.context.args[index];
  }

  bean(name: string, at: number): unknown {
    const { beans } = this.environment;
    const bean = ownValue(beans, name);
    this.reads.add('program');
    if (!isNullish(bean)) return bean;
    const fix = `Add it to beans (now: ${listed(Object.keys(beans))}).`;
    return this.throwAt(at, `the unknown bean @${name}`, fix);
  }

  type(name: string, at: number): object {
    const { types } = this.environment;
    this.reads.add('program');
    const simple = name.replace(/.*[.$]/, '');
    const type =
      ownValue(types, name) ?? ownValue(types, simple) ?? (simple === 'String' && String);
    const fix = `The type ${name} is left out of the types option (now: ${listed(Object.keys(types))}).`;
    return type || this.throwAt(at, '"T"', fix);
  }

  /** Throws at compile time if a bean lacks the method, or a type lacks the method or member. */
  requireMember(owner: Syntax, { name, args, at }: Named): void {
    if ((owner.kind !== 'bean' && owner.kind !== 'type') || isForbidden(name)) return;
    const target = this[owner.kind](owner.name, owner.at);
    const shown = owner.kind === 'bean' ? `@${owner.name}` : `T(${owner.name})`;
    if (args && !canCall(target, name, args.length)) {
      this.throwAt(at, `the unknown function ${name}`, `${shown} has no such method.`);
    } else if (!args && owner.kind === 'type' && !(name in (target as object))) {
      this.throwAt(at, `the unknown name ${name}`, `${shown} has no such member.`);
    }
  }

  /** The member that `T(Type).NAME` reads, if the syntax is just that. A getter is not called. */
  private staticMember(syntax: Syntax): { type: object; name: string; value: unknown } | undefined {
    if (syntax.kind !== 'path' || syntax.first.kind !== 'type') return undefined;
    const [member, ...rest] = syntax.rest;
    if (member?.kind !== 'named' || member.args || rest.length > 0) return undefined;
    const [type, { name }] = [this.type(syntax.first.name, syntax.first.at), member];
    return { type, name, value: Object.getOwnPropertyDescriptor(type, name)?.value };
  }

  /** Replaces a constant, such as `read` or `T(Roles).ADMIN`, with its literal. */
  withConstantsInlined(syntax: Syntax, inItem: boolean): Syntax {
    if (syntax.kind === 'list') {
      const items = syntax.items.map((item) => this.withConstantsInlined(item, inItem));
      return { ...syntax, items };
    }
    const isWord = syntax.kind === 'named' && !syntax.args && !inItem;
    const value = isWord ? PERMISSIONS.get(syntax.name) : this.staticMember(syntax)?.value;
    const isConstant = typeof value === 'string' || typeof value === 'number';
    return isConstant ? { kind: 'literal', at: syntax.at, value } : syntax;
  }

  /** Replaces a numeric enum's member with its name, which is how Java prints it. */
  withEnumAsName(syntax: Syntax): Syntax {
    const member = this.staticMember(syntax);
    if (typeof member?.value !== 'number') return syntax;
    const isEnum = Reflect.get(member.type, member.value) === member.name;
    return isEnum ? { kind: 'literal', at: syntax.at, value: member.name } : syntax;
  }

  /**
   * Compiles a name that has no object before it: a property of the root or, with `args`, a
   * function. If `negated`, its roles are not listed among those that the rule requires.
   */
  onRoot(named: Named, args: readonly Evaluate[], negated: boolean): Evaluate {
    const { name, at } = named;
    const source = SOURCES.get(propertyForGetter(name) ?? name);
    if (source) this.reads.add(source);
    if (!named.args) {
      const check = checkForProperty(name);
      if (check) return this.checks.compile({ ...named, name: check }, [], negated);
      const fix = `A parameter is #${name} and a bean @${name}. The names are: ${listed(ROOT_NAMES.keys())}.`;
      return ROOT_NAMES.get(name) ?? this.throwAt(at, `the unknown name ${name}`, fix);
    }
    if (isCheck(name)) return this.checks.compile(named, args, negated);
    const fn = this.functionNamed(name);
    if (!fn) {
      const getter = args.length === 0 ? ROOT_NAMES.get(propertyForGetter(name) ?? '') : undefined;
      const all = listed([...CHECK_NAMES, ...Object.keys(this.environment.functions)]);
      return (
        getter ?? this.throwAt(at, `the unknown function ${name}`, `The functions are: ${all}.`)
      );
    }
    const root = this.root();
    return withArguments(args, (values, frame) =>
      callUserCode(() => Reflect.apply(fn, root(frame), values), frame),
    );
  }

  /** Compiles `#root`, which holds the subject. */
  root(): typeof rootOf {
    this.reads.add('subject');
    return rootOf;
  }

  /** Finds a function in `functions`. Spring's form `#name(...)` also looks in `variables`. */
  functionNamed(name: string): ((...args: never[]) => unknown) | undefined {
    const { functions, variables } = this.environment;
    const bare = name.replace(/^#/, '');
    const fn = ownValue(functions, bare) ?? (bare === name ? undefined : ownValue(variables, bare));
    return typeof fn === 'function' ? (fn as () => unknown) : undefined;
  }
}
