import { askAboutUser } from '../pending.js';
import { isSet } from '../../foundation/built-ins.js';
import { ConfigurationError } from '../../foundation/errors.js';
import { throwConfigError, text } from '../../foundation/validate.js';
import * as builtIn from '../built-in.js';
import { hasFactor } from '../has-factor.js';
import { namedBy, nodeOf, type RuleNode } from '../rule.js';
import { after, askRule, booleanOf, evaluateAll, type Evaluate } from './steps.js';
import { refuseCurlyQuotes } from './lexer.js';
import { Fault, type Complain } from './mistake.js';
import type { Named, Syntax } from './syntax.js';

const WITHOUT_ARGUMENTS = new Map<string, () => unknown>([
  ['permitAll', () => builtIn.permitAll],
  ['denyAll', () => builtIn.denyAll],
  ['isAuthenticated', builtIn.isAuthenticated],
  ['isFullyAuthenticated', builtIn.isFullyAuthenticated],
  ['isRememberMe', builtIn.isRememberMe],
  ['isAnonymous', builtIn.isAnonymous],
]);

const WITH_NAMES = new Map(
  (
    [
      'hasRole',
      'hasAnyRole',
      'hasAllRoles',
      'hasAuthority',
      'hasAnyAuthority',
      'hasAllAuthorities',
    ] as const
  ).map((name) => [name as string, builtIn[name] as (...names: unknown[]) => unknown]),
);

WITH_NAMES.set('hasFactor', (name, withinMs, ...more) => {
  if (more.length > 0)
    throwConfigError('hasFactor', more, "Write hasFactor('name') or hasFactor('name', withinMs).");
  return hasFactor(name as string, { withinMs: withinMs as number });
});

/** The functions that an expression can call with no object. */
export const CHECK_NAMES = [...WITH_NAMES.keys(), ...WITHOUT_ARGUMENTS.keys(), 'hasPermission'];

const scopes = (names: unknown[]): string[] =>
  names.map((name) => `SCOPE_${text('a scope', name)}`);
WITH_NAMES.set('#oauth2.hasScope', (...names) =>
  builtIn.hasAuthority(...(scopes(names) as [string])),
);
WITH_NAMES.set('#oauth2.hasAnyScope', (...names) => builtIn.hasAnyAuthority(...scopes(names)));

/** Whether `Checks` compiles the function of this name. */
export function isCheck(name: string): boolean {
  return CHECK_NAMES.includes(name) || WITH_NAMES.has(name);
}

/** Whether a call asks about the user alone, with arguments that are known. */
export function isUserCheck({ name, args }: Named): boolean {
  return isCheck(name) && name !== 'hasPermission' && !!args && !!literalsOf(args);
}

// An action can come from data, and each distinct one costs a rule and a queue.
const MOST_PERMISSIONS = 1000;

function literalsOf(args: readonly Syntax[]): unknown[] | undefined {
  const flat = args.flatMap((arg) => (arg.kind === 'list' ? arg.items : [arg]));
  const values = flat.flatMap((arg) => (arg.kind === 'literal' ? [arg.value] : []));
  return values.length === flat.length ? values : undefined;
}

/** Compiles calls of the built-in checks into the rules of the same names. */
export class Checks {
  /** How many calls of `hasFactor` it has compiled. */
  factorCalls = 0;
  private readonly required: RuleNode[] = [];
  private readonly permissions = new Map<string, RuleNode>();

  constructor(
    private readonly permission: ((action: string, type?: string) => unknown) | undefined,
    private readonly complain: Complain,
  ) {}

  /** The roles and authorities that are known at definition, and not negated. */
  get named(): ReturnType<typeof namedBy> {
    return namedBy(this.required);
  }

  compile(
    { name, args = [], at }: Named,
    compiled: readonly Evaluate[],
    negated: boolean,
  ): Evaluate {
    if (name === 'hasFactor') this.factorCalls++;
    // 'A’) or hasRole(‘B' is one well-formed string, and a role that nobody has.
    for (const arg of args) {
      if (arg.kind === 'literal') refuseCurlyQuotes(String(arg.value), arg.at + 1, this.complain);
    }
    if (name === 'hasPermission') return this.hasPermission(at, args, compiled);
    const plain = WITHOUT_ARGUMENTS.get(name);
    if (plain && args.length > 0) this.complain(at, `arguments to ${name}`, 'It takes none.');
    const build = (names: unknown[]): RuleNode =>
      nodeOf(name, (plain ?? WITH_NAMES.get(name))?.(...names));

    const literals = literalsOf(args);
    if (literals) {
      const node = this.atDefinition(at, () => build(literals));
      if (!negated) this.required.push(node);
      return (frame) => askRule(node, undefined, frame);
    }
    return (frame, self) =>
      after(
        evaluateAll(compiled, frame, (arg, own) => arg(own, self)),
        frame,
        (values) => {
          const names = (values as unknown[]).flatMap((value) =>
            isSet(value) ? [...value] : value,
          );
          if (names.length === 0 && name.includes('hasAny')) return false;
          // Built for this element alone, so the stream must not keep it.
          return booleanOf(askAboutUser(build(names), frame.evaluation), frame);
        },
      );
  }

  private hasPermission(
    at: number,
    args: readonly Syntax[],
    compiled: readonly Evaluate[],
  ): Evaluate {
    const [subject] = compiled;
    if (!this.permission) this.complain(at, 'hasPermission', 'Pass the permission option.');
    if (!subject || args.length < 2 || args.length > 3) {
      const fix = "Write hasPermission(object, 'action') or hasPermission(id, 'Type', 'action').";
      this.complain(at, `hasPermission with ${args.length} arguments`, fix);
    }
    const rest = args.slice(1);
    const literals = rest.some(({ kind }) => kind === 'list') ? undefined : literalsOf(rest);
    if (literals) {
      const node = this.atDefinition(at, () => this.permissionFor(literals));
      return (frame, self) =>
        after(subject(frame, self), frame, (value) => askRule(node, value, frame));
    }
    return (frame, self) =>
      after(
        evaluateAll(compiled, frame, (arg, own) => arg(own, self)),
        frame,
        (values) => {
          const [value, ...words] = values as unknown[];
          return askRule(this.permissionFor(words), value, frame);
        },
      );
  }

  /** `words` is the action, after the type if there is one. One rule for each keeps batches whole. */
  permissionFor(words: unknown[]): RuleNode {
    const asked = words
      .toReversed()
      .map((word) => (Number.isSafeInteger(word) ? String(word) : word))
      .map((word) => text("hasPermission's action or type", word));
    const key = JSON.stringify(asked);
    let node = this.permissions.get(key);
    if (node) return node;
    if (this.permissions.size >= MOST_PERMISSIONS) {
      throw new Fault(`hasPermission met more than ${MOST_PERMISSIONS} distinct actions`);
    }
    node = nodeOf('The result of permission', this.permission?.(...(asked as [string, string?])));
    this.permissions.set(key, node);
    return node;
  }

  private atDefinition(at: number, build: () => RuleNode): RuleNode {
    try {
      return build();
    } catch (error) {
      if (!(error instanceof ConfigurationError)) throw error;
      return this.complain(at, `${error.received} for ${error.option}`, error.fix);
    }
  }
}
