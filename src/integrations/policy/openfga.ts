import type { BuiltRule } from '../../index.js';
import { engineRule, type Engine } from './engine.js';
import { refuseOption, wantsFullConsistency, type RelationshipOptions } from './options.js';

/** The part of `@openfga/sdk`'s `OpenFgaClient` that is used. */
interface OpenFgaClient {
  batchCheck(
    body: {
      checks: {
        user: string;
        relation: string;
        object: string;
        correlationId?: string;
        context?: object;
      }[];
    },
    options: object,
  ): Promise<{ result: { correlationId: string; allowed: unknown; error?: unknown }[] }>;
}

// `:` starts another type, `#` a userset, and `*` alone is everyone. With the type, an object must
// fit in 256 characters.
const TYPES = /^[^:#@*\s\p{Cc}]{1,55}$/u;
const IDS = /^(?!\*$)[^:#\s\p{Cc}]{1,200}$/u;

/** A bulk rule that asks OpenFGA, 50 checks a call by default. */
export function openfga<T>(client: OpenFgaClient, options: RelationshipOptions<T>): BuiltRule<T> {
  if (typeof (client as Partial<OpenFgaClient> | undefined)?.batchCheck !== 'function') {
    refuseOption('openfga', 'client', 'Pass an OpenFgaClient from @openfga/sdk.');
  }
  const consistency = wantsFullConsistency('openfga', options.consistency)
    ? 'HIGHER_CONSISTENCY'
    : 'MINIMIZE_LATENCY';
  const ask: Engine['ask'] = async (questions, signal) => {
    const checks = questions.map(({ user, resource, context }, index) => ({
      correlationId: String(index),
      user: `${user.type}:${user.id}`,
      relation: options.action,
      object: `${resource.type}:${resource.id}`,
      context,
    }));
    // Left to itself the SDK would split the batch, past our limit on calls in flight.
    const { result } = await client.batchCheck(
      { checks },
      { consistency, maxBatchSize: checks.length, signal },
    );
    const byId = new Map(result.map((item) => [item.correlationId, item]));
    return checks.map(({ correlationId }) => {
      const { allowed, error } = byId.get(correlationId) ?? {};
      if (error) return new Error('OpenFGA failed on this item.', { cause: error });
      return typeof allowed === 'boolean' ? allowed : undefined;
    });
  };
  const own = ['shared', 'context', 'consistency'];
  return engineRule(
    { name: 'openfga', maxSize: 50, options: own, types: TYPES, ids: IDS, ask },
    options,
  );
}
