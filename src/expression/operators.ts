import { typeOf } from '../foundation/validate.js';
import { Fault } from './mistake.js';

/** Whether a value is null or missing. */
export function isNothing(value: unknown): value is null | undefined {
  return value === null || value === undefined;
}

/** Refuses anything but a boolean: nothing is truthy here. */
export function requireBoolean(value: unknown): boolean {
  if (typeof value === 'boolean') return value;
  throw new Fault(`true or false is needed, not ${typeOf(value)}`);
}

/** Equality with no coercion, in which two values that are null or missing are not equal. */
export function equal(left: unknown, right: unknown): boolean {
  if (isNothing(left) || isNothing(right)) return false;
  if (left === right) return true;
  if (typeof left !== 'object' || typeof right !== 'object') return false;
  if (left instanceof Date) return right instanceof Date && left.getTime() === right.getTime();
  if (Array.isArray(left)) {
    if (!Array.isArray(right) || left.length !== right.length) return false;
    return [...left.entries()].every(([index, item]) => equal(item, right[index]));
  }
  // As in Java. Two id objects compared by identity would always differ, and != would grant.
  const { equals } = left as { equals?: unknown };
  return typeof equals === 'function' && requireBoolean(Reflect.apply(equals, left, [right]));
}

function mismatch(operator: string, left: unknown, right: unknown): Fault {
  return new Fault(`${operator} cannot take ${typeOf(left)} and ${typeOf(right)}`);
}

type Binary = (left: unknown, right: unknown) => unknown;

function ordering(operator: string, test: (left: number, right: number) => boolean): Binary {
  return (left, right) => {
    const dates = left instanceof Date && right instanceof Date;
    const [a, b] = dates ? [left.getTime(), right.getTime()] : [left, right];
    const ordered = typeof a === 'number' || typeof a === 'string' || typeof a === 'bigint';
    if (!ordered || typeof a !== typeof b) throw mismatch(operator, left, right);
    // Every comparison with NaN is false, which `not` would turn into a grant.
    if (Number.isNaN(a) || Number.isNaN(b)) throw new Fault(`${operator} cannot take NaN`);
    return test(a as number, b as number);
  };
}

function arithmetic(operator: string, calculate: (left: number, right: number) => number): Binary {
  return (left, right) => {
    if (operator === '+' && typeof left === 'string' && typeof right === 'string')
      return left + right;
    if (typeof left !== 'number' || typeof right !== 'number')
      throw mismatch(operator, left, right);
    const result = calculate(left, right);
    if (!Number.isFinite(result)) throw new Fault(`${operator} gave no finite number`);
    return result;
  };
}

/** The operators that need both operands. */
export const BINARY: Readonly<Record<string, Binary>> = {
  '==': equal,
  '!=': (left, right) => !equal(left, right),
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
  if (typeof value !== 'number') throw new Fault(`${operator} cannot take ${typeOf(value)}`);
  return operator === '-' ? -value : value;
}
