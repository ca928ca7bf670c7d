import { askAboutUser } from '../../core/pending.js';
import { isSet } from '../../foundation/built-ins.js';
import { ConfigurationError } from '../../foundation/errors.js';
import { throwConfigError, text } from '../../foundation/validate.js';
import { scopesAmong } from '../../identity/missing-factors.js';
import * as builtIn from '../built-in.js';
import { hasFactor } from '../has-factor.js';
import { namedBy, nodeOf, type RuleNode } from '../rule.js';
import { askRule, booleanOf } from './calls.js';
import { after, withArguments, type Evaluate } from './stages.js';
import { checkForCurlyQuotes } from './lexer.js';
import { ExpressionError, type ThrowAt } from './errors.js';
import type { Named, Syntax } from './syntax.js';

const WITHOUT_ARGUMENTS = new Map<string, () => unknown>([
  ['permitAll', () => builtIn.permitAll],
  ['denyAll', () => builtIn.denyAll],
  ['isAuthenticated', builtIn.isAuthenticated],
  ['isFullyAuthenticated', builtIn.isFullyAuthenticated],
  ['isRememberMe', builtIn.isRememberMe],
  ['isAnonymous', builtIn.isAnonymous],
]);

const scopes = (names: unknown[]): string[] =>
  names.map((name) => `SCOPE_${text('a scope', name)}`);

function factorRule(name: unknown, withinMs: unknown, ...more: unknown[]): unknown {
  if (more.length > 0)
    throwConfigError('hasFactor', more, "Write hasFactor('name') or hasFactor('name', withinMs).");
  return hasFactor(name as string, { withinMs: withinMs as number });
}

/** Each of these validates its own arguments. */
const WITH_ARGUMENTS = new Map<string, (...args: never[]) => unknown>([
  ['hasRole', builtIn.hasRole],
  ['hasAnyRole', builtIn.hasAnyRole],
  ['hasAllRoles', builtIn.hasAllRoles],
  ['hasAuthority', builtIn.hasAuthority],
  ['hasAnyAuthority', builtIn.hasAnyAuthority],
  ['hasAllAuthorities', builtIn.hasAllAuthorities],
  ['hasFactor', factorRule],
  ['#oauth2.hasScope', (...names) => builtIn.hasAuthority(...(scopes(names) as [string]))],
  ['#oauth2.hasAnyScope', (...names) => builtIn.hasAnyAuthority(...scopes(names))],
]);

/** The functions that an expression can call with no object. */
export const CHECK_NAMES = [
  ...WITH_ARGUMENTS.keys(),
  ...WITHOUT_ARGUMENTS.keys(),
  'hasPermission',
].filter((name) => !name.startsWith('#'));

/** Whether `Checks` compiles the function of this name. */
export function isCheck(name: string): boolean {
  return CHECK_NAMES.includes(name) || WITH_ARGUMENTS.has(name);
}

/** Whether a call reads only the user and has only literal arguments, like `hasRole('ADMIN')`. */
export function isUserCheck({ name, args }: Named): boolean {
  return isCheck(name) && name !== 'hasPermission' && !!args && !!literalsOf(args);
}

// An action can come from data, and each distinct action costs a rule and a queue, so their number
// is limited.
const MAX_PERMISSION_RULES = 1000;

/** The arguments' values, with lists flattened. Undefined if any argument is not a literal. */
function literalsOf(args: readonly Syntax[]): unknown[] | undefined {
  const flat = args.flatMap((arg) => (arg.kind === 'list' ? arg.items : [arg]));
  const values = flat.flatMap((arg) => (arg.kind === 'literal' ? [arg.value] : []));
  return values.length === flat.length ? values : undefined;
}

/** Compiles calls of the built-in checks into the rules of the same names. */
export class Checks {
  /** How many checks of a factor or a scope have been compiled so far. */
  factorCalls = 0;
  private readonly required: RuleNode[] = [];
  private readonly permissions = new Map<string, RuleNode>();

  constructor(
    private readonly permission: ((action: string, type?: string) => unknown) | undefined,
    private readonly throwAt: ThrowAt,
  ) {}

  /** The roles and authorities that the expression names as literals, other than under `not`. */
  get named(): ReturnType<typeof namedBy> {
    return namedBy(this.required);
  }

  compile(
    { name, args = [], at }: Named,
    compiled: readonly Evaluate[],
    negated: boolean,
  ): Evaluate {
    if (name === 'hasFactor') this.factorCalls++;
    // With curly quotes, hasRole('A’) or hasRole(‘B') parses as one role, which nobody has.
    for (const arg of args) {
      if (arg.kind === 'literal') checkForCurlyQuotes(String(arg.value), arg.at + 1, this.throwAt);
    }
    if (name === 'hasPermission') return this.hasPermission(at, args, compiled);
    const withoutArguments = WITHOUT_ARGUMENTS.get(name);
    if (withoutArguments && args.length > 0)
      this.throwAt(at, `arguments to ${name}`, 'It takes none.');
    const build = (names: unknown[]): RuleNode =>
      nodeOf(name, (withoutArguments ?? WITH_ARGUMENTS.get(name))?.(...(names as never[])));

    const literals = literalsOf(args);
    if (literals) {
      const node = this.buildOrThrowAt(at, () => build(literals));
      if (scopesAmong(node.authorities).length > 0) this.factorCalls++;
      if (!negated) this.required.push(node);
      return (frame) => askRule(node, undefined, frame);
    }
    return withArguments(compiled, (values, frame) => {
      const names = values.flatMap((value) => (isSet(value) ? [...value] : value));
      if (names.length === 0 && name.includes('hasAny')) return false;
      // This rule is built for one element. `askRule` would keep it for the whole stream.
      return booleanOf(askAboutUser(build(names), frame.evaluation), frame);
    });
  }

  private hasPermission(
    at: number,
    args: readonly Syntax[],
    compiled: readonly Evaluate[],
  ): Evaluate {
    const [subject] = compiled;
    if (!this.permission) this.throwAt(at, 'hasPermission', 'Pass the permission option.');
    if (!subject || args.length < 2 || args.length > 3) {
      const fix = "Write hasPermission(object, 'action') or hasPermission(id, 'Type', 'action').";
      this.throwAt(at, `hasPermission with ${args.length} arguments`, fix);
    }
    const rest = args.slice(1);
    const literals = rest.some(({ kind }) => kind === 'list') ? undefined : literalsOf(rest);
    if (literals) {
      const node = this.buildOrThrowAt(at, () => this.permissionFor(literals));
      return (frame, self) =>
        after(subject(frame, self), frame, (value) => askRule(node, value, frame));
    }
    return withArguments(compiled, (values, frame) => {
      const [value, ...typeAndAction] = values;
      return askRule(this.permissionFor(typeAndAction), value, frame);
    });
  }

  /**
   * The rule for `[action]` or `[type, action]`. Rules are reused, so that all questions about one
   * action can share a batch.
   */
  permissionFor(typeAndAction: unknown[]): RuleNode {
    const asked = typeAndAction
      .toReversed()
      .map((word) => (Number.isSafeInteger(word) ? String(word) : word))
      .map((word) => text("hasPermission's action or type", word));
    const key = JSON.stringify(asked);
    let node = this.permissions.get(key);
    if (node) return node;
    if (this.permissions.size >= MAX_PERMISSION_RULES) {
      throw new ExpressionError(
        `hasPermission met more than ${MAX_PERMISSION_RULES} distinct actions`,
      );
    }
    node = nodeOf('The result of permission', this.permission?.(...(asked as [string, string?])));
    this.permissions.set(key, node);
    return node;
  }

  private buildOrThrowAt(at: number, build: () => RuleNode): RuleNode {
    try {
      return build();
    } catch (error) {
      if (!(error instanceof ConfigurationError)) throw error;
      return this.throwAt(at, `${error.received} for ${error.option}`, error.fix);
    }
  }
}
