import { denied, GRANTED } from '../core/verdict.js';
import { now } from '../foundation/clock.js';
import { duration, knownOptions, optional, text } from '../foundation/validate.js';
import { recordFactorExpiry } from '../identity/factor-ageing.js';
import { missingFactors } from '../identity/missing-factors.js';
import { buildRule, type UniversalRule } from './rule.js';

/**
 * Grants a user who has proved this factor: with `withinMs`, less than that long ago.
 *
 * @example
 * ```ts
 * import { authorize, hasFactor } from 'stream-authz';
 *
 * await authorize(hasFactor('otp', { withinMs: 300_000 }));
 * ```
 */
export function hasFactor(name: string, options: { withinMs?: number } = {}): UniversalRule {
  text('hasFactor name', name);
  knownOptions('hasFactor', options, ['withinMs']);
  const withinMs = optional(duration, 'hasFactor withinMs', options.withinMs);
  const missing = denied(undefined, missingFactors([name], { maxAgeMs: withinMs ?? Infinity }));
  return buildRule({
    description: `hasFactor('${name}'${withinMs === undefined ? '' : `, { withinMs: ${withinMs} }`})`,
    userOnly: true,
    open: (evaluation) => () => {
      const { factors } = evaluation.authentication;
      const provedAt = factors && Object.hasOwn(factors, name) ? factors[name] : undefined;
      if (provedAt === undefined) return missing;
      if (withinMs === undefined) return GRANTED;
      if (provedAt === true || now() >= provedAt + withinMs) return missing;
      recordFactorExpiry(factors as object, provedAt + withinMs);
      return GRANTED;
    },
  });
}
