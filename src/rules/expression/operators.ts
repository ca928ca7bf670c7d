import { isDate } from '../../foundation/built-ins.js';
import { typeOf } from '../../foundation/validate.js';
import { ExpressionError } from './errors.js';

/** Whether a value is null or missing. */
export function isNullish(value: unknown): value is null | undefined {
  return value === null || value === undefined;
}

/** Throws unless the value is a boolean. Expressions have no truthy or falsy values. */
export function requireBoolean(value: unknown): boolean {
  if (typeof value === 'boolean') return value;
  throw new ExpressionError(`true or false is needed, not ${typeOf(value)}`);
}

/** Whether a value has one obvious text: a string, a finite number, a bigint or a boolean. */
export function isScalar(value: unknown): value is string | number | bigint | boolean {
  if (typeof value === 'number') return Number.isFinite(value);
  return typeof value === 'string' || typeof value === 'bigint' || typeof value === 'boolean';
}

function isInstance(value: unknown, type: unknown): boolean {
  if (typeof type !== 'function')
    throw new ExpressionError(`instanceof needs a class, not ${typeOf(type)}`);
  return !isNullish(value) && Object(value) instanceof type;
}

function mismatch(operator: string, left: unknown, right: unknown): ExpressionError {
  return new ExpressionError(`${operator} cannot take ${typeOf(left)} and ${typeOf(right)}`);
}

type Binary = (left: unknown, right: unknown) => unknown;

function ordering(operator: string, test: (left: number, right: number) => boolean): Binary {
  return (left, right) => {
    const dates = isDate(left) && isDate(right);
    const [a, b] = dates ? [left.getTime(), right.getTime()] : [left, right];
    const ordered = typeof a === 'number' || typeof a === 'string' || typeof a === 'bigint';
    if (!ordered || typeof a !== typeof b) throw mismatch(operator, left, right);
    // Every comparison with NaN is false, which `not` would turn into a grant.
    if (Number.isNaN(a) || Number.isNaN(b))
      throw new ExpressionError(`${operator} cannot take NaN`);
    return test(a as number, b as number);
  };
}

function arithmetic(operator: string, calculate: (left: number, right: number) => number): Binary {
  return (left, right) => {
    if (operator === '+' && (typeof left === 'string' || typeof right === 'string')) {
      if (isScalar(left) && isScalar(right)) return String(left) + String(right);
    }
    if (typeof left !== 'number' || typeof right !== 'number')
      throw mismatch(operator, left, right);
    const result = calculate(left, right);
    if (!Number.isFinite(result)) throw new ExpressionError(`${operator} gave no finite number`);
    return result;
  };
}

/** The operators that need both operands, other than equality. */
export const BINARY: Readonly<Record<string, Binary>> = {
  instanceof: isInstance,
  '<': ordering('<', (left, right) => left < right),
  '<=': ordering('<=', (left, right) => left <= right),
  '>': ordering('>', (left, right) => left > right),
  '>=': ordering('>=', (left, right) => left >= right),
  '+': arithmetic('+', (left, right) => left + right),
  '-': arithmetic('-', (left, right) => left - right),
  '*': arithmetic('*', (left, right) => left * right),
  '/': arithmetic('/', (left, right) => left / right),
  '%': arithmetic('%', (left, right) => left % right),
  '^': arithmetic('^', (left, right) => left ** right),
};

/** Applies `!`, `-` or `+`. */
export function unary(operator: string, value: unknown): unknown {
  if (operator === '!') return !requireBoolean(value);
  if (typeof value !== 'number')
    throw new ExpressionError(`${operator} cannot take ${typeOf(value)}`);
  return operator === '-' ? -value : value;
}
