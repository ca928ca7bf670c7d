// Translates a Cerbos query plan into bounds, for `conditionOf`.
import {
  boundsOfInNonNull,
  both,
  DENIES_ALL,
  either,
  GRANTS_ALL,
  MIRRORED,
  negated,
  OPAQUE,
  withNulls,
  type Bounds,
} from '../../internals.js';
import { comparison } from './comparison.js';
import { probe, type ResourceMapping } from './probe.js';

/** A part of a plan: an operator with its operands, a variable, or a value. */
interface Part {
  readonly operator?: string;
  readonly operands?: readonly Part[];
  readonly name?: string;
  readonly value?: unknown;
}

/** What `planResources` resolves to. */
export interface Plan {
  readonly kind: string;
  readonly condition?: Part;
  readonly validationErrors?: readonly unknown[];
}

const TESTS = new Map(
  Object.entries({ eq: 'eq', ne: 'ne', lt: 'lt', le: 'lte', gt: 'gt', ge: 'gte' }),
);

const attributeOf = ({ name = '' }: Part): string | undefined =>
  /^(?:request\.resource|R)\.attr\.(.+)/.exec(name)?.[1];

function attributesIn(part: Part): string[] {
  return [attributeOf(part) ?? [], ...(part.operands ?? []).map(attributesIn)].flat();
}

function translate(part: Part, resource: ResourceMapping): Bounds {
  const fieldOf = (each: Part): string | undefined => {
    const attribute = attributeOf(each);
    return attribute === undefined ? undefined : resource.fieldOf(attribute);
  };
  const { operator = '', operands = [] } = part;
  const booleanField = fieldOf(part);
  // If the field is null, the condition is an error and Cerbos skips that policy rule. The skipped
  // rule may allow or deny, so the row may get either answer.
  if (booleanField !== undefined)
    return withNulls(booleanField, boundsOfInNonNull(booleanField, [true]), 'either');
  if (typeof part.value === 'boolean') return part.value ? GRANTS_ALL : DENIES_ALL;
  const [left, right] = operands;
  if (!left) return OPAQUE;
  if (operator === 'not') return negated(translate(left, resource));
  if (operator === 'and' || operator === 'or') {
    return operands
      .map((each) => translate(each, resource))
      .reduce(operator === 'and' ? both : either);
  }
  if (!right || operands.length > 2) return OPAQUE;
  const test = TESTS.get(operator);
  if ('value' in right)
    return comparison(fieldOf(left), operator === 'in' ? operator : (test ?? ''), right.value);
  if (test === undefined || !('value' in left)) return OPAQUE;
  return comparison(
    fieldOf(right),
    test === 'eq' || test === 'ne' ? test : MIRRORED[test as keyof typeof MIRRORED],
    left.value,
  );
}

/** The rows that a plan may grant. `resource` is the option of that name. */
export function boundsOfPlan(plan: Plan, resource: (element: never) => unknown): Bounds {
  if (plan.validationErrors?.length) {
    throw new Error("The attributes do not fit Cerbos's schema.", { cause: plan.validationErrors });
  }
  if (plan.kind === 'KIND_ALWAYS_ALLOWED') return GRANTS_ALL;
  if (plan.kind === 'KIND_ALWAYS_DENIED') return DENIES_ALL;
  const mapping = plan.condition && probe(resource, attributesIn(plan.condition));
  return mapping ? translate(plan.condition, mapping) : OPAQUE;
}
