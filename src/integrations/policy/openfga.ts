import type { Authentication, BuiltRule } from '../../index.js';
import {
  adviseRetry,
  callable,
  choice,
  hasMethod,
  isRecord,
  optional,
  throwConfigError,
} from '../../internals.js';
import { engineRule, type Engine } from './engine.js';
import { NEVER, waitAfterStatus } from './failures.js';
import { toJson, type Json } from './json.js';
import type { MultiUserOptions } from './options.js';
import { bytesOf, type Question } from './question.js';

/** A relationship in OpenFGA's own form, such as `user:ann`, `member` and `team:red`. */
interface Tuple {
  user: string;
  relation: string;
  object: string;
  condition?: { name: string; context?: object };
}

interface OpenFgaOptions<T> extends MultiUserOptions<T> {
  /** `'full'`, the default, skips OpenFGA's cache; `'fast'` lets it answer from there. */
  consistency?: 'full' | 'fast';
  /** Relationships that hold for this check only, such as the groups in the user's token. */
  contextualTuples?: (element: T, authentication: Authentication) => readonly Tuple[] | undefined;
}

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
        contextualTuples?: { tuple_keys: Tuple[] };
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

/** OpenFGA fails a whole request over a tuple that does not fit these patterns, or over too many. */
const TUPLE = { user: /^\S{2,512}$/u, relation: SYNTAX.actions, object: /^\S{2,256}$/u };
const MAX_TUPLES = 100;

function isTuple(tuple: unknown): boolean {
  if (!isRecord(tuple)) return false;
  return (
    Object.keys(tuple).every((key) => key in TUPLE || key === 'condition') &&
    Object.entries(TUPLE).every(
      ([key, form]) => typeof tuple[key] === 'string' && form.test(tuple[key]),
    )
  );
}

function readTuples(tuples: unknown): Json | undefined {
  if (tuples === undefined) return undefined;
  if (Array.isArray(tuples) && tuples.length <= MAX_TUPLES && tuples.every(isTuple))
    return toJson({ tuple_keys: tuples });
  throw new TypeError(
    `The contextualTuples option must return an array of at most ${MAX_TUPLES} tuples, with no ` +
      "whitespace in them, as in [{ user: 'user:ann', relation: 'member', object: 'team:red' }].",
  );
}

/** The wait after a request that failed. It is the network's unless it has an error's status. */
function waitAfter(error: unknown): number {
  if (!isRecord(error) || typeof error.statusCode !== 'number' || error.statusCode < 300) return 0;
  const status = error.apiErrorCode === 'throttled_timeout_error' ? 429 : error.statusCode;
  return waitAfterStatus(
    status,
    isRecord(error.responseHeader) && error.responseHeader['retry-after'],
  );
}

/** The error for one item. OpenFGA reports a throttled check as invalid input, with this text. */
function itemError(cause: unknown): Error {
  const mayPass =
    isRecord(cause) &&
    (cause.internal_error !== undefined ||
      /^throttled|deadline exceeded$/.test(String(cause.message)));
  return adviseRetry(new Error('OpenFGA failed on this item.', { cause }), mayPass ? 0 : NEVER);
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
export function openfga<T>(client: OpenFgaClient, options: OpenFgaOptions<T>): BuiltRule<T> {
  if (!hasMethod(client, 'batchCheck'))
    throwConfigError('openfga client', client, 'Pass an OpenFgaClient from @openfga/sdk.');
  const { consistency = 'full', contextualTuples } = options;
  optional(callable, 'openfga contextualTuples', contextualTuples);
  const isFull = choice('openfga consistency', consistency, ['full', 'fast']) === 'full';
  const settings = {
    consistency: isFull ? 'HIGHER_CONSISTENCY' : 'MINIMIZE_LATENCY',
    transformResponse,
    // The SDK's own retries would multiply ours.
    ...(options.retry && { retryParams: { maxRetry: 0 } }),
  };
  const extraOf: Engine['extraOf'] = (element, authentication) =>
    readTuples(contextualTuples?.(element as T, authentication));
  const ask: Engine['ask'] = async (questions, signal) => {
    const checks = questions.map(({ user, action, resource, context, extra }, index) => ({
      correlationId: String(index),
      user: `${user.type}:${user.id}`,
      relation: action,
      object: `${resource.type}:${resource.id}`,
      context,
      contextualTuples: extra as { tuple_keys: Tuple[] } | undefined,
    }));
    // Without `maxBatchSize` the SDK would split the batch into parallel calls,
    // and exceed `concurrency`.
    const { result } = await client.batchCheck(
      { checks },
      { ...settings, maxBatchSize: checks.length, signal },
    );
    const byId = new Map(result.map((item) => [item.correlationId, item]));
    return checks.map(({ correlationId }) => {
      const { allowed, error } = byId.get(correlationId) ?? {};
      if (error) return itemError(error);
      return typeof allowed === 'boolean' ? allowed : undefined;
    });
  };
  const own = ['shared', 'context', 'consistency', 'contextualTuples'];
  return engineRule(
    {
      name: 'openfga',
      maxSize: 50,
      options: own,
      ...SYNTAX,
      ...LIMITS,
      extraOf,
      check,
      ask,
      waitAfter,
    },
    options,
  );
}
