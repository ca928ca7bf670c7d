import { isMap } from '../../foundation/built-ins.js';
import { ConfigurationError } from '../../foundation/errors.js';
import { isObject } from '../../foundation/type-checks.js';
import {
  callable,
  isRecord,
  knownOptions,
  names,
  optional,
  throwConfigError,
} from '../../foundation/validate.js';
import type { Rule } from '../rule.js';
import { CHECK_NAMES } from './checks.js';
import type { ExpressionRoot } from './root.js';

/** What an expression may refer to. */
export interface ExpressionOptions {
  /** The names of the method's arguments, in order. `#p0` and `#a0` always work. */
  params?: readonly string[];
  /** The services that `@name` refers to. */
  beans?: Readonly<Record<string, unknown>>;
  /** Returns the rule that `hasPermission` asks. The rule's subject is the object, or the id. */
  permission?: (action: string, type?: string) => Rule<never, never, never>;
  /** The classes and enums that `T(name)` refers to, by their full or their simple names. */
  types?: Readonly<Record<string, object>>;
  /** Functions that are called with no object, as `hasRole` is. Their `this` is the root. */
  functions?: Readonly<Record<string, (this: ExpressionRoot, ...args: never[]) => unknown>>;
  /** The values that `#name` refers to. A getter is read each time. */
  variables?: Readonly<Record<string, unknown>>;
}

/** The validated options. */
export type Environment = Required<Omit<ExpressionOptions, 'permission'>> &
  Pick<ExpressionOptions, 'permission'>;

function byName<T>(option: string, value: Readonly<Record<string, T>> = {}): Record<string, T> {
  if (isRecord(value) && !isMap(value)) return value;
  return throwConfigError(`expression ${option}`, value, 'Pass an object that holds them by name.');
}

function throwNameTaken(option: string, name: string): never {
  const received = `"${name}", a name that is taken`;
  throw new ConfigurationError(`expression ${option}`, received, 'Rename it.');
}

/** Validates `expression`'s options. */
export function environmentOf(options: ExpressionOptions): Environment {
  const known = ['params', 'beans', 'permission', 'types', 'functions', 'variables'];
  knownOptions('expression', options, known);
  const environment = {
    params: names('expression params', options.params ?? []),
    beans: byName('beans', options.beans),
    permission: optional(callable, 'expression permission', options.permission),
    types: byName('types', options.types),
    functions: byName('functions', options.functions),
    variables: byName('variables', options.variables),
  };
  const { params, types, functions, variables } = environment;
  [...params, ...Object.keys(variables)].forEach((name, index, all) => {
    const isParam = index < params.length;
    const positional = /^[pa]\d+$/.test(name) && !(isParam && Number(name.slice(1)) === index);
    if (positional || name === 'root' || name === 'this' || all.indexOf(name) !== index) {
      throwNameTaken(isParam ? 'params' : 'variables', name);
    }
  });
  for (const [name, fn] of Object.entries(functions)) {
    if (CHECK_NAMES.includes(name)) throwNameTaken('functions', name);
    callable(`expression functions ${name}`, fn);
  }
  for (const [name, type] of Object.entries(types)) {
    if (!isObject(type))
      throwConfigError(`expression types ${name}`, type, 'Pass a class or an enum.');
  }
  return environment;
}
