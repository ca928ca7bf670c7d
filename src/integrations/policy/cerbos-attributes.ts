// Cerbos skips a deny rule that tests an attribute which it was not sent, and its reply does not say
// so. Its query plan does name the attributes that it tests, so each grant is checked against that.
import { ConfigurationError } from '../../index.js';
import { adviseRetry, isRecord } from '../../internals.js';
import { attributeOf, type Part, type Plan } from './cerbos-plan.js';
import { NEVER } from './failures.js';
import type { Question } from './question.js';

/** How long, and for how many kinds of question, the attributes in a plan are remembered. */
const MAX_AGE_MS = 60_000;
const MAX_PLANS = 10_000;

/** The attributes that a plan tests under a `not`, which is where its deny rules are. */
function deniedOn(part: Part, isUnderNot: boolean): string[] {
  const inner = part.operands?.flatMap((each) =>
    deniedOn(each, isUnderNot || part.operator === 'not'),
  );
  return inner ?? (isUnderNot ? [attributeOf(part.name) ?? []].flat() : []);
}

/** Whether a key on the path is absent. One that holds undefined has been left out on purpose. */
function lacks(value: unknown, [key, ...rest]: string[]): boolean {
  return key !== undefined && isRecord(value) && (!(key in value) || lacks(value[key], rest));
}

/** gRPC's codes for "unimplemented" and "internal", as for an expression that cannot be planned. */
const NO_PLAN: unknown[] = [12, 13];

function explained(cause: unknown): never {
  // The HTTP client calls a network's failure "internal" too, and gives that failure as the cause.
  if (!isRecord(cause) || !NO_PLAN.includes(cause.code) || cause.cause) throw cause;
  const error = new Error(
    'Cerbos gave no query plan, which tells the attributes that its deny rules need. ' +
      'Pass checkAttributes: false, and set engine.strictEvaluation in Cerbos.',
    { cause },
  );
  throw adviseRetry(error, NEVER);
}

/** Finds the grants that Cerbos gave without an attribute that its deny rules test. */
export class AttributeCheck {
  private readonly tested = new Map<string, string[]>();
  private since = -Infinity;

  constructor(
    private readonly planFor: (question: Question, signal: AbortSignal) => Promise<Plan>,
  ) {}

  /** Returns true if the grant stands, and otherwise the error for that element. */
  async confirm(question: Question, signal: AbortSignal): Promise<true | Error> {
    const { resource, givenAttributes } = question;
    const missing = (await this.testedFor(question, signal)).find((name) =>
      [resource.attributes, givenAttributes ?? {}].every((each) => lacks(each, name.split('.'))),
    );
    if (missing === undefined) return true;
    return new ConfigurationError(
      'cerbos attributes',
      `no "${missing}", so Cerbos would skip the rule that tests it`,
      "Add that attribute, or correct its name. Where it may be absent, give it as undefined, or in a mapping with whenNull: 'missing'.",
    );
  }

  private async testedFor(question: Question, signal: AbortSignal): Promise<string[]> {
    const { user, action, resource } = question;
    if (Date.now() - this.since > MAX_AGE_MS || this.tested.size >= MAX_PLANS) {
      this.tested.clear();
      this.since = Date.now();
    }
    const key = JSON.stringify([
      user,
      action,
      resource.type,
      resource.scope,
      resource.policyVersion,
    ]);
    let names = this.tested.get(key);
    if (!names) {
      const { condition = {} } = await this.planFor(question, signal).catch(explained);
      this.tested.set(key, (names = [...new Set(deniedOn(condition, false))]));
    }
    return names;
  }
}
