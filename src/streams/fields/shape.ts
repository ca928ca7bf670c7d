import { DENIED } from '../../core/verdict.js';
import { ConfigurationError } from '../../foundation/errors.js';
import { isPlainObject } from '../../foundation/type-checks.js';
import { throwConfigError } from '../../foundation/validate.js';
import { flagsIn } from './flags.js';
import { completed, isRule, namedBy, nodeOf, type RuleNode } from '../../rules/rule.js';

/** About how much memory an element's verdicts take while some are open. */
const ELEMENT_BYTES = 200;

/** One name of a `permissionFlags`. */
export interface Flag {
  readonly key: string;
  readonly path: string;
  readonly rule: number;
}

/** One key of a shape. With neither a rule nor fields of its own, it is always shown. */
export interface Field {
  readonly key: string;
  /** The keys that lead to it, such as `address.street`. */
  readonly path: string;
  /** The index of the field's rule in `Shape.rules`, or -1 if it has none. */
  readonly rule: number;
  readonly fields: readonly Field[] | undefined;
  /** For `permissionFlags`: each flag's name, and the index of its rule. */
  readonly flags: readonly Flag[] | undefined;
  /** Whether the key is also a property of `Object.prototype`, as `__proto__` is. */
  readonly builtIn: boolean;
}

/** A validated field shape, such as `{ id: true, salary: isManagerOf }`. */
export class Shape {
  readonly fields: readonly Field[];
  /** Each rule once, even if several fields use it. */
  readonly rules: RuleNode[] = [];
  /** The fields that have a rule, at any depth. */
  readonly guarded: Field[] = [];
  /** The flags, at any depth. */
  readonly flags: Flag[] = [];
  private readonly rulesAsGiven: unknown[] = [];

  constructor(
    private readonly option: string,
    shape: unknown,
  ) {
    if (!isPlainObject(shape) || isRule(shape) || flagsIn(shape)) {
      throwConfigError(
        option,
        shape,
        'Pass a plain object, such as { id: true, salary: isManagerOf }.',
      );
    }
    this.fields = this.read(shape, '', []);
  }

  /**
   * One rule that describes all of the shape's rules, for error messages, audit events and memory
   * estimates. It is not meant to be asked, and denies if it is.
   */
  summary(): RuleNode {
    const { rules } = this;
    return completed({
      description: `filterFields(${this.describe()})`,
      ...namedBy(rules),
      bytesPerQuestion: Math.max(0, ...rules.map((rule) => rule.bytesPerQuestion)) + ELEMENT_BYTES,
      open: () => () => DENIED,
    });
  }

  /** The shape as text, much as it was written in the program. */
  describe(fields: readonly (Flag & Partial<Field>)[] = this.fields): string {
    const parts = fields.map(({ key, rule, fields: nested, flags }) => {
      if (flags) return `${key}: permissionFlags(${this.describe(flags)})`;
      const value = nested ? this.describe(nested) : (this.rules[rule]?.description ?? 'true');
      return `${key}: ${value}`;
    });
    return `{ ${parts.join(', ')} }`;
  }

  private read(shape: Record<string, unknown>, path: string, ancestors: object[]): Field[] {
    const keys = Object.keys(shape);
    const problem = ancestors.includes(shape)
      ? 'a shape that holds itself'
      : keys.length !== Reflect.ownKeys(shape).length
        ? 'a shape with a symbol or a hidden property for a key'
        : keys.length === 0 && 'a shape with no fields';
    if (problem) {
      const where = `${this.option} ${path}`.trim();
      throw new ConfigurationError(where, problem, 'Write out each field that may be shown.');
    }
    return keys.map((key) =>
      this.field(key, path ? `${path}.${key}` : key, shape[key], [...ancestors, shape]),
    );
  }

  private field(key: string, path: string, value: unknown, ancestors: object[]): Field {
    const [hasRule, given] = [isRule(value), flagsIn(value)];
    if (!hasRule && value !== true && !isPlainObject(value)) {
      const fix = 'Use true, a rule, or a plain object of fields. To hide a field, leave it out.';
      throwConfigError(`${this.option} ${path}`, value, fix);
    }
    const flags = given?.map(([name, rule]) => ({
      key: name,
      path: `${path}.${name}`,
      rule: this.indexOf(rule),
    }));
    const fields =
      !hasRule && !flags && isPlainObject(value) ? this.read(value, path, ancestors) : undefined;
    const field = {
      key,
      path,
      rule: hasRule ? this.indexOf(value) : -1,
      fields,
      flags,
      builtIn: key in {},
    };
    if (hasRule) this.guarded.push(field);
    this.flags.push(...(flags ?? []));
    return field;
  }

  /** The rule's index in `rules`, to which it is added if it is new. */
  private indexOf(rule: unknown): number {
    if (!this.rulesAsGiven.includes(rule)) {
      this.rulesAsGiven.push(rule);
      this.rules.push(nodeOf(this.option, rule));
    }
    return this.rulesAsGiven.indexOf(rule);
  }
}
