import { ConfigurationError } from '../foundation/errors.js';

/** Several elements of one frame, which take one character of a marble line. */
class Together {
  constructor(readonly values: readonly unknown[]) {}

  /**
   * TestScheduler's sources emit this object as one element, and a rule would judge it in place of
   * its members. A guard reads `then` of each element, to refuse a Promise, and so is stopped here.
   */
  get then(): never {
    const fix = 'Use marbleTest, or merge two lines.';
    throw new ConfigurationError('together', "a place in a source of TestScheduler's", fix);
  }
}

/**
 * The value of a letter that stands for several elements in one frame. The group `(ab)` takes four
 * frames, so a line cannot show an event in the three frames after it. A letter takes one.
 *
 * @example
 * ```ts
 * import { marbleTest, together } from 'stream-authz/testing';
 *
 * await marbleTest(({ cold, expectStream }) => {
 *   const values = { x: together('a', 'b'), c: 'c' };
 *   expectStream(cold('-xc|', values)).toBe('-xc|', values);
 * });
 * ```
 */
export function together<T>(...values: T[]): T {
  // It has the type of its members, so that it fits among the other values of a line.
  return new Together(values) as T;
}

/** The elements that a letter's value stands for. */
export function elementsOf(value: unknown): readonly unknown[] {
  return value instanceof Together ? value.values : [value];
}
