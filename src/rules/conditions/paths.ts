// Dotted paths to a field, which a filter and `via` read in the same way.
import { isMap } from '../../foundation/built-ins.js';
import { isObject } from '../../foundation/type-checks.js';
import type { Bounds } from './bounds.js';
import { ALL, and, mapFields, mapLeaves, or, type Tree } from './tree.js';

/** Names joined by dots. None begins with `$`, which a database would take for an operator. */
export const FIELD_PATH = /^[^.$][^.]*(?:\.[^.$][^.]*)*$/;

/** One step of a path: an object's property, or else a Map's entry. */
export function propertyOf(value: unknown, name: string): unknown {
  if (!isObject(value)) return undefined;
  const property = (value as Record<string, unknown>)[name];
  const mayBeEntry = property === undefined || typeof property === 'function';
  return mayBeEntry && isMap(value) ? value.get(name) : property;
}

/** Whether the tree leaves out a row in which every field is null, or is not exact anyway. */
function excludesNulls(tree: Tree): boolean {
  if ('part' in tree) return excludesNulls(tree.part);
  if ('parts' in tree) return tree.parts[tree.kind === 'and' ? 'some' : 'every'](excludesNulls);
  if (tree.kind === 'members') return tree.has === 'some';
  if (tree.kind === 'test') return tree.test !== 'isNull' && !('ofList' in tree);
  return tree.kind !== 'all' && tree.kind !== 'valueOrList';
}

/** The bounds of a rule about the part at `path`. A null part is neither granted nor denied. */
export function boundsOfPart(path: string, ofPart: Bounds): Bounds {
  // A native fragment is written for a query of the part's own table.
  const withoutNative = (leaf: Tree): Tree =>
    leaf.kind === 'native' ? { kind: 'unknown', rule: 'native under via' } : leaf;
  const moved = (tree: Tree): Tree =>
    mapFields(mapLeaves(tree, withoutNative), (field) => `${path}.${field}`);
  const needs = [{ field: path, mayBeMissing: false, isSingle: true }];
  const present = (tree: Tree): Tree => {
    // Where the rule's own tests imply the test for null, the part needs no column of its own.
    const part: Tree = excludesNulls(tree) ? ALL : { kind: 'test', field: path, test: 'isNotNull' };
    return and({ kind: 'filter', part, needs }, moved(tree));
  };
  const sound = or({ kind: 'test', field: path, test: 'isNull' }, moved(ofPart.sound));
  return { grants: present(ofPart.grants), denies: present(ofPart.denies), sound, doubtful: true };
}
