import { DENIED } from '../../core/verdict.js';
import { ConfigurationError } from '../../foundation/errors.js';
import { throwConfigError } from '../../foundation/validate.js';
import { completed, isRule, namedBy, nodeOf, type RuleNode } from '../../rules/rule.js';
import { entryIn, isShape, type Entry } from './entries.js';

/** About how much memory an element's verdicts take while some are open. */
const ELEMENT_BYTES = 200;

/** How deeply shapes, and the lists in a field, may be nested. */
export const MAX_DEPTH = 32;

/** How many fields a shape may have. A nested shape counts each time that it is used. */
const MAX_FIELDS = 10_000;

/** One place where a shape uses a rule. */
export interface RuleUse {
  /** Its own index in `Shape.uses`. */
  readonly index: number;
  /** The keys that lead to it, such as `address.street`. */
  readonly path: string;
  /** The rule's index in `Shape.rules`. */
  readonly rule: number;
  /** A flag that is false is no denial, so only its failure is reported. */
  readonly isFlag: boolean;
}

/** The rules that judge one record: the element, or a record under `related`. */
export interface RecordRules {
  readonly uses: RuleUse[];
  /** The indexes of their rules, each once, and without that of `only`. */
  readonly rules: number[];
  only: RuleUse | undefined;
}

/** One key of a shape. */
export interface Field {
  readonly key: string;
  /** The keys that lead to it, such as `address.street`. */
  readonly path: string;
  /** What errors call it. */
  readonly option: string;
  /** Whether the key is also a property of `Object.prototype`, as `constructor` is. */
  readonly builtIn: boolean;
  /** The index of the rule that shows it, or -1 if it is always shown. */
  rule: number;
  isWhole: boolean;
  /** Set once it has held a plain value while it was denied. It is then not looked at again. */
  wasSeenPlain: boolean;
  /** Its nested shape. */
  fields: readonly Field[] | undefined;
  /** For `related`: the rules that judge each of its records. */
  related: RecordRules | undefined;
  /** For `permissionFlags`: each flag's name, and the index of its rule. */
  flags: readonly { readonly key: string; readonly rule: number }[] | undefined;
  /** What the shape says of it, much as that was written in the program. */
  text: string;
}

/** Where a key stands in a shape. */
interface Position {
  readonly path: string;
  readonly depth: number;
  /** The record that a rule here would judge. */
  readonly record: RecordRules;
  /** The path of the nested shape around it that does not say what its rules judge. */
  readonly unsaid: string | undefined;
}

function textOf(fields: readonly Pick<Field, 'key' | 'text'>[]): string {
  return `{ ${fields.map(({ key, text }) => `${key}: ${text}`).join(', ')} }`;
}

/** A validated field shape, such as `{ id: true, salary: isManagerOf }`. */
export class Shape {
  readonly fields: readonly Field[];
  /** Each rule once, even if several fields use it. */
  readonly rules: RuleNode[] = [];
  readonly uses: RuleUse[] = [];
  readonly ofElement: RecordRules = { uses: [], rules: [], only: undefined };
  private readonly rulesAsGiven: unknown[] = [];
  private size = 0;

  constructor(
    private readonly option: string,
    shape: unknown,
  ) {
    const top = { path: '', depth: 0, record: this.ofElement, unsaid: undefined };
    this.fields = this.read(shape, top);
  }

  /**
   * One rule that describes all of the shape's rules, for error messages, audit events and memory
   * estimates. It is not meant to be asked, and denies if it is.
   */
  summary(): RuleNode {
    const { rules } = this;
    return completed({
      description: `filterFields(${textOf(this.fields)})`,
      ...namedBy(rules),
      bytesPerQuestion: Math.max(0, ...rules.map((rule) => rule.bytesPerQuestion)) + ELEMENT_BYTES,
      open: () => () => DENIED,
    });
  }

  private read(shape: unknown, at: Position): Field[] {
    const option = `${this.option} ${at.path}`.trim();
    if (!isShape(shape)) {
      const fix = 'Pass a plain object, such as { id: true, salary: isManagerOf }.';
      throwConfigError(option, shape, fix);
    }
    const keys = Object.keys(shape);
    this.size += keys.length;
    const problem =
      at.depth > MAX_DEPTH || this.size > MAX_FIELDS
        ? `a shape that holds itself, or has over ${MAX_DEPTH} levels or ${MAX_FIELDS} fields`
        : keys.length !== Reflect.ownKeys(shape).length || keys.includes('__proto__')
          ? 'a shape with a symbol, __proto__ or a hidden property for a key'
          : keys.length === 0 && 'a shape with no fields';
    if (problem) {
      throw new ConfigurationError(option, problem, 'Write out each field that may be shown.');
    }
    return keys.map((key) =>
      this.field(key, shape[key], { ...at, path: at.path ? `${at.path}.${key}` : key }),
    );
  }

  private field(key: string, value: unknown, at: Position): Field {
    const { path } = at;
    const option = `${this.option} ${path}`;
    // prettier-ignore
    const field: Field = {
      key, path, option, builtIn: key in {}, rule: -1, isWhole: false, wasSeenPlain: false,
      fields: undefined, related: undefined, flags: undefined, text: 'true',
    };
    const entry = entryIn(value);
    if (entry) field.text = `${entry.kind}(${this.readEntry(field, entry, at)})`;
    else if (isRule(value)) {
      field.rule = this.use(value, at).rule;
      field.text = this.describe(field.rule);
    } else if (isShape(value)) {
      field.fields = this.read(value, { ...at, depth: at.depth + 1, unsaid: at.unsaid ?? path });
      field.text = textOf(field.fields);
    } else if (value !== true) {
      const fix = 'Use true, a rule, or a plain object of fields. To hide a field, leave it out.';
      throwConfigError(option, value, fix);
    }
    return field;
  }

  /** Fills in the field, and returns the entry's arguments as text. */
  private readEntry(field: Field, { kind, shape, rules }: Entry, at: Position): string {
    const inside = { ...at, depth: at.depth + 1 };
    switch (kind) {
      case 'whole':
        field.isWhole = true;
        if (rules.length > 0) field.rule = this.use(rules[0], at).rule;
        return this.describe(field.rule);
      case 'embedded':
        return textOf((field.fields = this.read(shape, inside)));
      case 'related': {
        const record: RecordRules = (field.related = { uses: [], rules: [], only: undefined });
        const own = { ...inside, record, unsaid: undefined };
        if (rules.length > 0) record.only = this.newUse(rules[0], at.path, false);
        const only = record.only ? `, { only: ${this.describe(record.only.rule)} }` : '';
        return textOf((field.fields = this.read(shape, own))) + only;
      }
      case 'permissionFlags': {
        const flags = Object.entries(shape as object).map(([key, given]) => {
          const { rule } = this.use(given, { ...at, path: `${at.path}.${key}` }, true);
          return { key, rule, text: this.describe(rule) };
        });
        return textOf((field.flags = flags));
      }
    }
  }

  /** Adds a rule to those that judge the record at a position. */
  private use(given: unknown, { path, record, unsaid }: Position, isFlag = false): RuleUse {
    const use = this.newUse(given, path, isFlag);
    const { rule } = use;
    if (unsaid !== undefined && !this.rules[rule]?.ignoresSubject) {
      throw new ConfigurationError(
        `${this.option} ${path}`,
        `the rule ${this.describe(rule)} in a nested shape that does not say what it judges`,
        `For ${unsaid}, write related({ ... }) to judge that record, or embedded({ ... }) to judge the element.`,
      );
    }
    record.uses.push(use);
    if (rule !== record.only?.rule && !record.rules.includes(rule)) record.rules.push(rule);
    return use;
  }

  private newUse(given: unknown, path: string, isFlag: boolean): RuleUse {
    if (!this.rulesAsGiven.includes(given)) {
      this.rules.push(nodeOf(`${this.option} ${path}`, given));
      this.rulesAsGiven.push(given);
    }
    const use = { index: this.uses.length, path, rule: this.rulesAsGiven.indexOf(given), isFlag };
    this.uses.push(use);
    return use;
  }

  private describe(rule: number): string {
    return this.rules[rule]?.description ?? '';
  }
}
