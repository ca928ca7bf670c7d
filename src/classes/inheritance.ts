import { kindOfType, type Kind } from '../methods/kind.js';
import { returnTypeOf } from '../methods/metadata.js';
import { narrow, type Declaration } from '../methods/plan.js';
import { enforcedBy } from '../methods/wrap.js';
import { chainOf, levelOf } from './registry.js';

/** What a method must be checked against, by its class and its ancestors. */
export interface Requirements {
  readonly declarations: readonly Declaration[];
  readonly public: boolean;
  readonly kind: Kind | undefined;
}

/** Works out a method's rules from the base class down. */
export function requirementsOf(holder: object, key: PropertyKey): Requirements {
  let classRules: Declaration[] = [];
  let methodRules: Declaration[] = [];
  let isPublic = false;
  let kind: Kind | undefined;

  for (const level of chainOf(holder).reverse().map(levelOf)) {
    classRules = narrow(classRules, level.record.rules);
    const member = level.members.get(key);
    const own = member?.declarations ?? [];
    kind = member?.kind ?? kindOfType(returnTypeOf(level.holder, key)) ?? kind;

    // An override keeps its parent's rule for each check that it says nothing of.
    const kept = methodRules.filter(({ check }) => !own.some((rule) => rule.check === check));
    methodRules = member?.public ? [] : [...kept, ...own];
    // But an exemption covers only the body that it was written on.
    if (member?.public) isPublic = true;
    else if (own.length > 0 || (Object.hasOwn(level.holder, key) && !member?.inherited)) {
      isPublic = level.record.public && methodRules.length === 0;
    }
  }
  return { declarations: isPublic ? [] : narrow(classRules, methodRules), public: isPublic, kind };
}

/** What a call of `fn`, found on `holder` under `key`, is really checked against. */
export function enforcedAt(holder: object, key: PropertyKey, fn: object): readonly Declaration[] {
  const visible = enforcedBy(fn);
  if (visible) return visible;
  for (const level of chainOf(holder).map(levelOf)) {
    const enforced = level.members.get(key)?.enforced ?? [];
    if (enforced.length > 0 || Object.hasOwn(level.holder, key)) return enforced;
  }
  return [];
}
