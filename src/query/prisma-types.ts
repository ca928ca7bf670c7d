// Reads the option `fields` of `toPrisma`. A Prisma client does not show which of its strings is a
// `citext` or a `uuid`, nor which fields are lists or can be null, so the program says it.
import { ConfigurationError } from '../foundation/errors.js';
import { text } from '../foundation/validate.js';

/** The databases for which a Prisma filter can be written. */
export type Provider = 'postgresql' | 'mysql' | 'sqlite';

/** A field's type in a Prisma schema. */
export interface FieldType {
  readonly written: string;
  readonly name: string;
  readonly isOptional: boolean;
  readonly isList: boolean;
  readonly isUuid: boolean;
  /** The type of the operands that it is compared with. */
  readonly operand: string;
  /** Whether the database compares it as JavaScript does. */
  readonly isExact: boolean;
}

const OPERAND_TYPES = new Map(
  Object.entries({
    String: 'string',
    enum: 'string',
    Int: 'number',
    Float: 'number',
    BigInt: 'bigint',
    Boolean: 'boolean',
    DateTime: 'date',
    relation: 'none',
    Json: 'none',
    Decimal: 'none',
    Bytes: 'none',
  }),
);

function isExact(name: string, native: string, provider: Provider): boolean {
  if (name === 'Float') return native === '' || native.startsWith('Double');
  if (name !== 'String') return true;
  // MySQL's collations ignore case, or at least the spaces at a text's end.
  return provider !== 'mysql' && ['', 'Text', 'VarChar', 'Uuid'].includes(native);
}

/** Reads a type such as `'String? @db.VarChar(50)'`. Attributes such as `@unique` are ignored. */
export function readFieldType(given: unknown, provider: Provider): FieldType {
  const written = text('toPrisma fields', given).trim();
  const [, name = '', suffix] = /^(\w+)(\?|\[\])?(?:\s+@|$)/.exec(written) ?? [];
  const operand = OPERAND_TYPES.get(name);
  if (!operand) {
    const fix = `Use one of ${[...OPERAND_TYPES.keys()].join(', ')}, with any ?, [] and @db attribute.`;
    throw new ConfigurationError('toPrisma fields', `the type "${written.slice(0, 40)}"`, fix);
  }
  const native = /@\w+\.(\w+)/.exec(written)?.[1] ?? '';
  return {
    written,
    name,
    operand,
    isOptional: suffix === '?',
    isList: suffix === '[]',
    isUuid: native === 'Uuid',
    isExact: isExact(name, native, provider),
  };
}
