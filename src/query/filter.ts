import { ConfigurationError } from '../foundation/errors.js';
import { isObject, isPlainObject } from '../foundation/type-checks.js';
import { throwConfigError } from '../foundation/validate.js';
import { boundsOfAll, DENIES_ALL, type Bounds } from '../rules/conditions/bounds.js';
import { FIELD_PATH, propertyOf } from '../rules/conditions/paths.js';
import type { Need, Tree } from '../rules/conditions/tree.js';
import { isRule } from '../rules/rule.js';
import { FieldError, TESTS, type Test } from './filter-tests.js';

/** How a filter is read. */
export interface FilterSettings {
  /**
   * Set for the result of a filter function. Tells objects that came with the user, which must not
   * be taken for tests.
   */
  readonly isData?: (value: object) => boolean;
  /** Whether a field that the element lacks counts as null. */
  readonly missingIsNull?: boolean | undefined;
}

/** How many names a field's path may have, with those of the lists that it is in. */
const MAX_DEPTH = 20;

const UNSET_CLAIM =
  'For a user who gets nothing, return false. To test for null, write { $isNull: true }.';

interface FieldAndTest {
  readonly field: string;
  /** The names in `field`, if it is a dotted path. */
  readonly path: readonly string[] | undefined;
  readonly test: Test;
}

/** A rule is a plain object too, and its `description` would be read as a field or a test. */
function refuseRule(option: string, value: unknown): void {
  if (!isRule(value)) return;
  const fix =
    "For a list, write its members' filter: { members: { $some: { user: name } } }. " +
    "For one related record, write via('issue', rule). To join rules, use anyOf or allOf.";
  throw new ConfigurationError(option, 'a rule or a function', fix);
}

/** A filter that has been validated and copied. */
export class ParsedFilter {
  private readonly tests: FieldAndTest[] = [];
  /** Whether a filter function gave `false`. */
  private readonly matchesNothing: boolean;
  /** The operands of all its tests. */
  readonly operands: unknown[] = [];

  /** `prefix` is the path of the lists whose members it is about, such as `'members.'`. */
  constructor(
    filter: unknown,
    private readonly settings: FilterSettings = {},
    private readonly prefix = '',
  ) {
    this.matchesNothing = filter === false && prefix === '' && settings.isData !== undefined;
    if (this.matchesNothing) return;
    const option = prefix ? `The filter's ${prefix.slice(0, -1)} $some` : 'The filter';
    const isData = prefix !== '' && isObject(filter) && settings.isData?.(filter);
    refuseRule(option, filter);
    if (!isPlainObject(filter) || isData || Object.keys(filter).length === 0) {
      const fix =
        "Pass a plain object with at least one field. To grant every row, say permitAll, or anyOf(hasRole('ADMIN'), where(...)).";
      throwConfigError(option, filter, prefix ? 'Write a filter with at least one field.' : fix);
    }
    for (const [field, given] of Object.entries(filter)) {
      if ((prefix + field).split('.', MAX_DEPTH + 1).length > MAX_DEPTH) {
        const fix = 'Write a flatter filter, and one that does not hold itself.';
        throw new ConfigurationError('The filter', `a field over ${MAX_DEPTH} levels deep`, fix);
      }
      if (!FIELD_PATH.test(field)) {
        const fix = 'Name a field or a dotted path. To join filters, use anyOf, allOf and not.';
        throw new ConfigurationError(option, `the field "${field.slice(0, 20)}"`, fix);
      }
      refuseRule(`The filter's ${prefix}${field}`, given);
      const hasTests = isPlainObject(given) && !settings.isData?.(given);
      const tests = hasTests ? Object.entries(given) : [['$eq', given] as const];
      if (tests.length === 0)
        throwConfigError(
          `The filter's ${prefix}${field}`,
          given,
          'Give a value, or at least one test.',
        );
      const path = field.includes('.') ? field.split('.') : undefined;
      for (const [name, operand] of tests)
        this.tests.push({ field, path, test: this.read(prefix + field, name, operand) });
    }
  }

  /** Whether this text is a part of some operand. */
  holdsText(text: string): boolean {
    return this.operands.some((operand) => typeof operand === 'string' && operand.includes(text));
  }

  /** Throws if any field is missing or of another type, whatever the others say. */
  matches(element: unknown): boolean {
    let matches = !this.matchesNothing;
    for (const each of this.tests)
      matches = each.test.holds(this.valueIn(element, each)) && matches;
    return matches;
  }

  /** The fields that do not match, each named once. Throws as `matches` does. */
  mismatches(element: unknown): string[] {
    const failing = this.tests.filter((each) => !each.test.holds(this.valueIn(element, each)));
    return [...new Set(failing.map(({ field }) => field))];
  }

  bounds(): Bounds {
    if (this.matchesNothing) return DENIES_ALL;
    const [found, needs] = [this.boundsIfNoFailure(), this.needs()];
    const filter = (part: Tree): Tree => ({ kind: 'filter', part, needs });
    return { ...found, grants: filter(found.grants), denies: filter(found.denies) };
  }

  needs(): Need[] {
    const mayBeMissing = this.settings.missingIsNull === true;
    return this.tests.map(({ field, test }) => ({ field, mayBeMissing, ...test.needs }));
  }

  boundsIfNoFailure(): Bounds {
    return boundsOfAll(this.tests.map(({ field, test }) => test.bounds(field)));
  }

  private read(label: string, name: string, operand: unknown): Test {
    const readTest = TESTS.get(name);
    if (!readTest) {
      const fix = `The tests are ${[...TESTS.keys()].join(', ')}. For a nested field, write a dotted path.`;
      const problem = `the unknown test "${name.slice(0, 20)}"`;
      throw new ConfigurationError(`The filter's ${label}`, problem, fix);
    }
    const readFilter = (): ParsedFilter => new ParsedFilter(operand, this.settings, `${label}.`);
    const option = `The filter's ${label} ${name}`;
    // A claim that is not set must not match every row in which the field is not set.
    const mayBeClaim = this.settings.isData && name !== '$isNull' && name !== '$some';
    if (mayBeClaim && operand === undefined) throwConfigError(option, operand, UNSET_CLAIM);
    const test = readTest({ label, option, operand, readFilter });
    if (mayBeClaim && test.operands.includes(null)) throwConfigError(option, null, UNSET_CLAIM);
    for (const each of test.operands) this.operands.push(each);
    return test;
  }

  private valueIn(element: unknown, { field, path }: FieldAndTest): unknown {
    let value = propertyOf(element, path?.[0] ?? field);
    // As in an outer join, what lies beneath a null is null.
    for (let depth = 1; path && depth < path.length && value !== null; depth++) {
      if (Array.isArray(value) && !((path[depth] as string) in value)) {
        const list = this.prefix + path.slice(0, depth).join('.');
        throw new FieldError(`The element's ${list} is a list. Test its members with $some.`);
      }
      value = propertyOf(value, path[depth] as string);
    }
    if (value !== undefined) return value;
    const lacks = `has no field ${this.prefix}${field}`;
    if (!isObject(element)) {
      const what =
        element === null || element === undefined ? String(element) : `a ${typeof element}`;
      throw new FieldError(`The element or the result was ${what}, so it ${lacks}.`);
    }
    if (this.settings.missingIsNull) return null;
    throw new FieldError(`The element ${lacks}. Select it, or use the option missing: 'null'.`);
  }
}
