// A policy tests attributes, and a query tests fields. The option `mapping` says which is which. The
// resource that the engine judges is built from it too, so the two cannot disagree.
import { ConfigurationError } from '../../index.js';
import { choice, isRecord, knownOptions, text, throwConfigError } from '../../internals.js';
import type { Entity } from './options.js';

/** The field that an attribute is a copy of, and what the engine gets where that field is null. */
interface StatedAttribute {
  field: string;
  /**
   * Null, which is the default; no attribute, also if an element lacks the field; or `'never'`, if
   * the field cannot be null.
   */
  whenNull?: 'null' | 'missing' | 'never';
}

/** How each element becomes a resource, as data that `conditionOf` can read. */
export interface StatedMapping<Type = string> {
  /** The type of every element. */
  type: Type;
  scope?: string;
  policyVersion?: string;
  /** The field whose text is the resource's id, and that field's type. */
  id?: { field: string; type: 'string' | 'number' | 'bigint' };
  /** Each attribute, and the field that it is a copy of. A field may be a dotted path. */
  attributes?: Readonly<Record<string, string | StatedAttribute>>;
}

/** An attribute's field. */
export interface MappedField {
  readonly name: string;
  readonly whenNull: 'null' | 'missing' | 'never';
}

/** A validated `mapping`. */
export interface Mapping<Type = unknown> extends Omit<StatedMapping<Type>, 'attributes'> {
  /** Each attribute's field. Undefined if the element itself serves as the attributes. */
  readonly fields: ReadonlyMap<string, MappedField> | undefined;
  /** The field for an attribute or a dotted path into one, or undefined if there is none. */
  readonly fieldOf: (attribute: string) => MappedField | undefined;
}

function readAttribute(option: string, given: unknown): MappedField {
  if (!isRecord(given)) return { name: text(option, given), whenNull: 'null' };
  knownOptions(option, given, ['field', 'whenNull']);
  return {
    name: text(`${option} field`, given.field),
    whenNull: choice(`${option} whenNull`, given.whenNull ?? 'null', ['null', 'missing', 'never']),
  };
}

/** Validates the option `mapping`, if there is one. */
export function readMapping<Type>(
  engine: 'casl' | 'cerbos',
  options: { mapping?: StatedMapping<Type>; resource?: unknown },
): Mapping<Type> | undefined {
  if (!isRecord(options)) throwConfigError(`${engine} options`, options, 'Pass an object.');
  const [option, stated] = [`${engine} mapping`, options.mapping];
  if (stated === undefined) return undefined;
  if (options.resource !== undefined) {
    const fix = 'Delete resource: mapping alone describes the resource, so list every attribute.';
    throw new ConfigurationError(option, 'a resource function as well', fix);
  }
  knownOptions(option, stated, ['type', 'scope', 'policyVersion', 'id', 'attributes']);
  const { type, id, attributes = engine === 'casl' ? undefined : {} } = stated;
  if (typeof type !== 'function') text(`${option} type`, type);
  if (id !== undefined) {
    knownOptions(`${option} id`, id, ['field', 'type']);
    text(`${option} id field`, id.field);
    choice(`${option} id type`, id.type, ['string', 'number', 'bigint']);
  } else if (engine === 'cerbos') {
    throwConfigError(`${option} id`, id, "Add id: { field: 'id', type: 'string' }.");
  }
  if (attributes === undefined)
    return { ...stated, fields: undefined, fieldOf: (name) => ({ name, whenNull: 'null' }) };
  if (!isRecord(attributes) || Object.keys(attributes).some((name) => name.includes('.'))) {
    const fix = "Map each attribute, whose name has no dot, to its field: { author: 'owner' }.";
    throwConfigError(`${option} attributes`, attributes, fix);
  }
  const fields = new Map(
    Object.entries(attributes).map(([name, given]) => [
      name,
      readAttribute(`${option} attributes.${name}`, given),
    ]),
  );
  const fieldOf = (attribute: string): MappedField | undefined => {
    const [first = '', ...rest] = attribute.split('.');
    const field = fields.get(first);
    if (!field || rest.length === 0) return field;
    return { name: [field.name, ...rest].join('.'), whenNull: 'missing' };
  };
  return { ...stated, fields, fieldOf };
}

/** An element's value for a field. What lies beneath a null is null, as it is in a query. */
function valueOf(element: unknown, { name, whenNull }: MappedField): unknown {
  let value = element;
  for (const key of name.split('.')) {
    if (value !== null) value = isRecord(value) ? value[key] : undefined;
  }
  if (whenNull === 'missing') return value ?? undefined;
  if (value !== undefined && (value !== null || whenNull !== 'never')) return value;
  throw new ConfigurationError(
    'mapping',
    `an element whose field "${name}" is ${String(value)}`,
    "Correct the field's name, or load it. If an attribute may be absent, add whenNull: 'missing'.",
  );
}

/** The resource that a mapping makes of an element. A missing attribute has the value undefined. */
export function resourceOf<Type>(
  mapping: Mapping<Type>,
  element: unknown,
): Omit<Entity, 'type'> & { type: Type } {
  const { type, scope, policyVersion, id, fields } = mapping;
  const key = id && valueOf(element, { name: id.field, whenNull: 'never' });
  const attributes: Record<string, unknown> = {};
  for (const [name, field] of fields ?? []) attributes[name] = valueOf(element, field);
  // An ObjectId or a UUID is known by its text, as it is in the attributes.
  const keyOrText = (isRecord(key) ? JSON.parse(JSON.stringify(key)) : key) as Entity['id'];
  return { type, scope, policyVersion, id: keyOrText, attributes };
}
