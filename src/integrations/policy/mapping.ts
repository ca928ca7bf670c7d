// A policy tests attributes, and a query tests fields. The option `mapping` says which is which.
import { choice, isRecord, knownOptions, text, throwConfigError } from '../../internals.js';

/** The field that an attribute is a copy of, and what `resource` gives where that field is null. */
interface StatedAttribute {
  field: string;
  /** Null, which is the default; no attribute at all; or `'never'`, if the field cannot be null. */
  whenNull?: 'null' | 'missing' | 'never';
}

/** What `resource` does, said outright for `conditionOf`. */
export interface StatedMapping<Type = string> {
  /** The type of every element. */
  type: Type;
  scope?: string;
  policyVersion?: string;
  /** The field that the resource's id is the text of, and that field's type. */
  id?: { field: string; type: 'string' | 'number' | 'bigint' };
  /** Each attribute that is an unchanged copy of a field. A test of any other widens the query. */
  attributes?: Readonly<Record<string, string | StatedAttribute>>;
}

/** An attribute's field. */
export interface MappedField {
  readonly name: string;
  /** `'null or missing'` is for a copy of a field that some elements may lack. */
  readonly whenNull: 'null' | 'missing' | 'never' | 'null or missing';
}

/** The parts of the result of `resource` that are the same for every element. */
export interface ResourceMapping {
  readonly type: unknown;
  readonly scope: unknown;
  readonly policyVersion: unknown;
  readonly id:
    { readonly field: string; readonly type?: 'string' | 'number' | 'bigint' } | undefined;
  /** The field that the attribute is an unchanged copy of, or undefined if there is none. */
  fieldOf(attribute: string): MappedField | undefined;
}

function readAttribute(option: string, given: unknown): MappedField {
  if (!isRecord(given)) return { name: text(option, given), whenNull: 'null' };
  knownOptions(option, given, ['field', 'whenNull']);
  return {
    name: text(`${option} field`, given.field),
    whenNull: choice(`${option} whenNull`, given.whenNull ?? 'null', ['null', 'missing', 'never']),
  };
}

/** Validates `mapping`. With `elementIsDefault` and no `attributes`, each field is its own attribute. */
export function readMapping(
  engine: string,
  stated: StatedMapping<unknown>,
  elementIsDefault = false,
): ResourceMapping {
  const option = `${engine} mapping`;
  knownOptions(option, stated, ['type', 'scope', 'policyVersion', 'id', 'attributes']);
  const { type, scope, policyVersion, id, attributes } = stated;
  if (typeof type !== 'function') text(`${option} type`, type);
  if (id !== undefined) {
    knownOptions(`${option} id`, id, ['field', 'type']);
    text(`${option} id field`, id.field);
    choice(`${option} id type`, id.type, ['string', 'number', 'bigint']);
  }
  if (attributes !== undefined && !isRecord(attributes))
    throwConfigError(`${option} attributes`, attributes, 'Map each attribute to its field.');
  const fields = new Map(
    Object.entries(attributes ?? {}).map(([name, given]) => [
      name,
      readAttribute(`${option} attributes.${name}`, given),
    ]),
  );
  const fieldOf = (attribute: string): MappedField | undefined => {
    if (!attributes) return elementIsDefault ? { name: attribute, whenNull: 'null' } : undefined;
    const dot = attribute.lastIndexOf('.');
    if (fields.has(attribute) || dot < 0) return fields.get(attribute);
    const parent = fieldOf(attribute.slice(0, dot));
    return parent && { name: parent.name + attribute.slice(dot), whenNull: 'null' };
  };
  return { type, scope, policyVersion, id, fieldOf };
}
