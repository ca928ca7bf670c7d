import type { BuiltRule } from '../../index.js';
import { isRecord } from '../../internals.js';
import { engineRule, type Engine } from './engine.js';
import { throwInvalidOption, wantsFullConsistency, type RelationshipOptions } from './options.js';
import { bytesOf, type Question } from './question.js';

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

// In OpenFGA `:` separates a type from an id, `#` starts a userset, and the id `*` means everyone.
const SYNTAX = {
  types: /^[^:#@*\s\p{Cc}]{1,254}$/u,
  ids: /^(?!\*$)[^:#\s\p{Cc}]+$/u,
  actions: /^[^:#@\s\p{Cc}]{1,50}$/u,
  takesAttributes: false,
};

const LIMITS: Pick<Engine, 'bytes' | 'maxBytes'> = {
  // Each check repeats the user, and has a correlation id.
  bytes: (question) =>
    bytesOf(question) + Buffer.byteLength(question.user.type + question.user.id) + 50,
  // By default OpenFGA rejects a message of more than 616,448 bytes.
  maxBytes: 500_000,
};

function check({ user, resource }: Question): void {
  const objectFits = /^.{1,256}$/u.test(`${resource.type}:${resource.id}`);
  if (objectFits && Buffer.byteLength(`${user.type}:${user.id}`) <= 512) return;
  throw new TypeError(
    'OpenFGA takes 256 characters for an object and 512 bytes for a user, with the type.',
  );
}

/**
 * Marks an item that has no decision as an error, before the SDK reads the reply and takes that
 * item for a denial.
 */
function transformResponse(body: unknown): unknown {
  let reply = body;
  try {
    if (typeof body === 'string') reply = JSON.parse(body);
  } catch {
    return body;
  }
  for (const item of isRecord(reply) && isRecord(reply.result) ? Object.values(reply.result) : []) {
    if (isRecord(item) && typeof item.allowed !== 'boolean')
      item.error ??= { message: 'no decision' };
  }
  return reply;
}

/**
 * A bulk rule that asks OpenFGA, 50 checks a call by default.
 *
 * @example
 * ```ts
 * import { OpenFgaClient } from '@openfga/sdk';
 * import { openfga } from 'stream-authz/openfga';
 *
 * const fga = new OpenFgaClient({ apiUrl: 'http://localhost:8080', storeId: process.env.STORE });
 * const canRead = openfga(fga, {
 *   action: 'viewer',
 *   resource: (doc: Doc) => ({ type: 'document', id: doc.id }),
 * });
 * ```
 */
export function openfga<T>(client: OpenFgaClient, options: RelationshipOptions<T>): BuiltRule<T> {
  if (typeof (client as Partial<OpenFgaClient> | undefined)?.batchCheck !== 'function') {
    throwInvalidOption('openfga', 'client', 'Pass an OpenFgaClient from @openfga/sdk.');
  }
  const consistency = wantsFullConsistency('openfga', options.consistency)
    ? 'HIGHER_CONSISTENCY'
    : 'MINIMIZE_LATENCY';
  const ask: Engine['ask'] = async (questions, signal) => {
    const checks = questions.map(({ user, action, resource, context }, index) => ({
      correlationId: String(index),
      user: `${user.type}:${user.id}`,
      relation: action,
      object: `${resource.type}:${resource.id}`,
      context,
    }));
    // Without `maxBatchSize` the SDK would split the batch into parallel calls, and exceed
    // `concurrency`.
    const { result } = await client.batchCheck(
      { checks },
      { consistency, maxBatchSize: checks.length, signal, transformResponse },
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
    { name: 'openfga', maxSize: 50, options: own, ...SYNTAX, ...LIMITS, check, ask },
    options,
  );
}
