// What MongoDB and Prisma share: their conditions are plain objects.
import { ConfigurationError } from '../foundation/errors.js';
import { isPlainObject } from '../foundation/type-checks.js';
import { isRecord, text, throwConfigError } from '../foundation/validate.js';
import { ITEM } from '../rules/conditions/tree.js';
import { columnOf, type Columns, type Field, type Fields } from './target.js';

/** A condition, or a part of one, in MongoDB's or Prisma's syntax. */
export type Query = Record<string, unknown>;

/** Validates what `native` was given. */
export function nativeObject(target: string, fragment: unknown): Query {
  if (isRecord(fragment) && Object.values(fragment).some((value) => value !== undefined))
    return fragment;
  return throwConfigError(
    `${target} native`,
    fragment,
    'Give native an object with at least one field.',
  );
}

/** A copy of the option `and`, which may be another result that cannot be spread. */
export function callersFilter(target: string, filter: unknown = {}): Query {
  if (isPlainObject(filter)) return Object.fromEntries(Object.entries(filter));
  return throwConfigError(`${target} and`, filter, 'Pass a filter, as a plain object.');
}

/**
 * In a spread, another object's key could replace the condition. A spread reads every enumerable
 * symbol, and no driver does.
 */
export function unspreadable(target: string, filter: Query): Query {
  const get = (): never => {
    const fix = `Give your own filter as an option: ${target}(condition, { and: filter }).`;
    throw new ConfigurationError(`The result of ${target}`, 'spread into another object', fix);
  };
  return Object.freeze(
    Object.defineProperty(filter, Symbol('no spread'), { enumerable: true, get }),
  );
}

/** A field of MongoDB or Prisma. */
export interface Location<Out> {
  /** The field's whole name in the rule, with the lists that it is in: `'members.user'`. */
  readonly name: string;
  /** The names that lead to it in the database, from the row or from the list's member. */
  readonly path: readonly string[];
  /** The same from the row. */
  readonly wholePath: readonly string[];
  readonly members: Fields<Out>;
}

/**
 * The fields of such a target. With no `columns`, each keeps its name. So does a field of a list's
 * members, unless `columns` has its whole name. A name that matches `operators` is an error.
 */
export function fieldsByName<Out>(
  target: string,
  columns: Columns<string> | undefined,
  operators: RegExp,
  fieldAt: (location: Location<Out>) => Field<Out> | undefined,
): Fields<Out> {
  const within =
    (prefix: string, listPath: readonly string[]): Fields<Out> =>
    (field) => {
      if (field === ITEM) return undefined;
      const [name, isInList] = [prefix + field, prefix !== ''];
      const mapped = columns ? columnOf(columns, name) : field;
      const column = mapped === undefined && isInList ? field : mapped;
      if (column === null || column === undefined) return column;
      const path = text(`${target} columns`, column).split('.');
      if (path.some((part) => part === '' || operators.test(part))) {
        const problem = `"${column}", which is no field's name`;
        throw new ConfigurationError(`${target} columns`, problem, 'Map it to one.');
      }
      const wholePath = [...listPath, ...path];
      return fieldAt({ name, path, wholePath, members: within(`${name}.`, wholePath) });
    };
  return within('', []);
}
