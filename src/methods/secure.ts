import { callable } from '../foundation/validate.js';
import { nameOf } from '../rules/rule.js';
import { kindUnknown, type ReturnKind } from './return-kind.js';
import { declareAll, type MethodRules } from './plan.js';
import { enforcedBy, kindOf, wrap, type Method } from './wrap.js';

/**
 * Before TypeScript 6, the rules are first checked without an inline `function`, against the bare
 * constraint. That pass must let them through to the real one.
 */
type WhileUninferred<Args> = [Args, never[]] extends [never[], Args] ? object : never;

/** `secure`, for functions that return `Returns`. */
export type Secure<Returns> = <F extends (...args: never[]) => Returns>(
  fn: F,
  rules:
    | MethodRules<Parameters<F>, ReturnType<F>, ThisParameterType<F>>
    | WhileUninferred<Parameters<F>>,
) => F;

/** Makes an entry's `secure`, which takes a plain function to be of `plainKind`. */
export function secureFor<Returns>(plainKind?: ReturnKind): Secure<Returns> {
  return <F extends Method>(original: F, rules: unknown): F => {
    const method = nameOf(callable('secure fn', original));
    const declarations = declareAll('secure', rules, false);
    const kind = kindOf(original) ?? plainKind;
    if (!kind) throw kindUnknown(method);
    const beneath = enforcedBy(original) ?? [];
    return wrap({ original, method, kind, declarations, beneath }) as F;
  };
}
