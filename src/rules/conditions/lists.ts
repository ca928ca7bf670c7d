// The bounds of tests of a list.
import { bounds, inexact, mapBounds, negated, type Bounds } from './bounds.js';
import type { NullOutcome } from './comparisons.js';
import {
  and,
  memberTest,
  or,
  UNKNOWN,
  valueOrList,
  type MemberTest,
  type Tree,
  type ValueOrList,
} from './tree.js';

/** The bounds of "some member of the list is granted by `member`". A null list is empty. */
export function boundsOfSome(field: string, of: MemberTest['of'], member: Bounds): Bounds {
  const { grants: where, sound } = member;
  const found = bounds(
    memberTest({ field, has: 'some', of, where }),
    memberTest({ field, has: 'no', of, where }),
  );
  return sound.kind === 'all' ? found : { ...inexact(found), sound: UNKNOWN };
}

/** Corrects the bounds of a test that takes a null list as empty, for a rule that does not. */
export function withNullList(field: string, asEmpty: Bounds, nulls: NullOutcome): Bounds {
  const isNull: Tree = { kind: 'test', field, test: 'isNull', ofList: true };
  const isList: Tree = { kind: 'test', field, test: 'isNotNull', ofList: true };
  const { grants, denies, sound } = asEmpty;
  switch (nulls) {
    case 'granted':
      return { ...asEmpty, grants: or(grants, isNull), denies: and(denies, isList) };
    case 'denied':
      return negated(withNullList(field, negated(asEmpty), 'granted'));
    case 'either': {
      const unsure = (rows: Tree): Tree => or(and(rows, isList), and(isNull, UNKNOWN));
      return { ...asEmpty, grants: unsure(grants), denies: unsure(denies) };
    }
    case 'fail':
      return { ...mapBounds(asEmpty, (rows) => and(rows, isList)), sound: and(sound, isList) };
  }
}

/** The bounds of a test that has one meaning for a single value, and another for a list. */
export function boundsOfValueOrList(
  field: string,
  usually: ValueOrList['usually'],
  { value, list }: { value: Bounds; list: Bounds },
): Bounds {
  const choice = (part: 'grants' | 'denies' | 'sound'): Tree =>
    valueOrList({ field, usually, value: value[part], list: list[part] });
  return { ...bounds(choice('grants'), choice('denies')), sound: choice('sound') };
}
