import { kindOfType, type Kind } from '../methods/kind.js';
import { returnTypeOf } from '../methods/metadata.js';
import { narrow, type Declaration } from '../methods/plan.js';
import { chainOf } from './members.js';
import { writtenOnClass, writtenOnMethod } from './written.js';

/** What a method must be checked against, by its class and its ancestors. */
export interface Requirements {
  readonly declarations: readonly Declaration[];
  readonly public: boolean;
  readonly kind?: Kind;
}

/** Works out a method's rules from the base class down. */
export function requirementsOf(holder: object, key: PropertyKey): Requirements {
  let classRules: Declaration[] = [];
  let methodRules: Declaration[] = [];
  let isPublic = false;
  let kind: Kind | undefined;

  for (const level of chainOf(holder).reverse()) {
    const onClass = writtenOnClass(level);
    const onMethod = writtenOnMethod(level, key);
    const own = onMethod?.declarations ?? [];
    classRules = narrow(classRules, onClass?.declarations ?? []);
    kind = onMethod?.kind ?? kindOfType(returnTypeOf(level, key)) ?? kind;

    // An override keeps its parent's rule for each check that it says nothing of.
    const kept = methodRules.filter(({ check }) => !own.some((rule) => rule.check === check));
    methodRules = onMethod?.public ? [] : [...kept, ...own];
    // But an exemption covers only the body that it was written on.
    if (onMethod?.public) isPublic = true;
    else if (own.length > 0 || Object.hasOwn(level, key)) {
      isPublic = onClass?.public === true && methodRules.length === 0;
    }
  }
  return { declarations: isPublic ? [] : narrow(classRules, methodRules), public: isPublic, kind };
}
