import type { Authentication, BuiltRule } from '../../index.js';
import {
  callable,
  hasMethod,
  isRecord,
  OPAQUE,
  optional,
  throwConfigError,
  withBounds,
} from '../../internals.js';
import { AttributeCheck } from './cerbos-attributes.js';
import { sendAuxData, type AuxData, type VersionedClient } from './cerbos-aux-data.js';
import { boundsOfPlan, type Plan } from './cerbos-plan.js';
import { engineRule, type Engine, type Reply } from './engine.js';
import { NEVER, schemaViolation, waitAfterGrpc } from './failures.js';
import type { Json } from './json.js';
import type { EngineOptions, Entity } from './options.js';
import { readMapping, resourceOf, type StatedMapping } from './mapping.js';
import {
  bytesOf,
  cerbosRoles,
  isDeep,
  QuestionBuilder,
  type ValidEntity,
  type Question,
} from './question.js';

type CerbosOptions<T> = Omit<EngineOptions<T>, 'resource'> & {
  /** Gives `{ jwt: { token, keySetId? } }`, or `{ jwts }` by name, which needs Cerbos 0.55. */
  auxData?: (
    authentication: Authentication,
  ) => AuxData | undefined | PromiseLike<AuxData | undefined>;
  /**
   * Fail an element that is granted without an attribute that a deny rule tests. Default true. It
   * is not needed if Cerbos has `engine.strictEvaluation`.
   */
  checkAttributes?: boolean;
} & (
    | { resource: (element: T) => Entity; mapping?: undefined; plan?: false }
    | {
        /** The resource as data, in place of a function. */
        mapping: StatedMapping & Required<Pick<StatedMapping, 'id'>>;
        resource?: undefined;
        /** Narrow a widened condition by the query plan. */
        plan?: boolean;
      }
  );

interface Result {
  resource: { kind: string; id: string };
  actions: Record<string, string>;
  validationErrors: readonly unknown[];
}

interface CheckRequest {
  principal: { id: string; roles: string[]; attr: Record<string, Json> };
  resources: {
    actions: string[];
    resource: { kind: string; id: string; attr: Record<string, Json> };
  }[];
  auxData?: AuxData;
}

/** The part of `@cerbos/grpc`'s and `@cerbos/http`'s clients that is used. */
interface CerbosClient extends VersionedClient {
  checkResources(
    request: CheckRequest,
    options: { signal: AbortSignal },
  ): Promise<{ results: Result[] }>;
  planResources?(request: never, options: { signal: AbortSignal }): Promise<Plan>;
}

function read(result: Result, question: Question | undefined): Reply {
  const { kind, id } = result.resource;
  if (kind !== question?.resource.type || id !== question.resource.id) return undefined;
  if (result.validationErrors.length > 0) return schemaViolation(result.validationErrors);
  const effect = result.actions[question.action];
  return effect === 'EFFECT_ALLOW' || (effect === 'EFFECT_DENY' ? false : undefined);
}

/** A client with `onValidationError: 'throw'` reports a schema violation as an error. */
function waitAfter(error: unknown): number {
  return isRecord(error) && 'validationErrors' in error ? NEVER : waitAfterGrpc(error);
}

function check({ user, resource }: Question): void {
  if ('' in user.attributes || '' in resource.attributes) {
    throw new TypeError('Cerbos takes no attribute with an empty name.');
  }
}

function entityOf({ id, attributes, scope, policyVersion }: ValidEntity): {
  id: string;
  attr: Record<string, Json>;
} {
  return { id, attr: attributes, ...(scope && { scope }), ...(policyVersion && { policyVersion }) };
}

/**
 * A bulk rule that asks Cerbos, 50 resources a call by default.
 *
 * @example
 * ```ts
 * import { GRPC } from '@cerbos/grpc';
 * import { cerbos } from 'stream-authz/cerbos';
 *
 * const canRead = cerbos(new GRPC('localhost:3593', { tls: false }), {
 *   action: 'read',
 *   resource: (doc: Doc) => ({ type: 'document', id: doc.id }),
 * });
 * ```
 */
export function cerbos<T>(client: CerbosClient, options: CerbosOptions<T>): BuiltRule<T> {
  if (!hasMethod(client, 'checkResources'))
    throwConfigError('cerbos client', client, 'Pass a client from @cerbos/grpc or @cerbos/http.');
  const mapping = readMapping('cerbos', options);
  optional(callable, 'cerbos auxData', options.auxData);
  const resource = mapping ? (element: T) => resourceOf(mapping, element) : options.resource;
  const sendAs = async <R>(
    { user, authentication }: Question,
    signal: AbortSignal,
    send: (asker: Pick<CheckRequest, 'principal' | 'auxData'>) => Promise<R>,
  ): Promise<R> => {
    const principal = { ...entityOf(user), roles: cerbosRoles(user) };
    return sendAuxData(client, await options.auxData?.(authentication), signal, (auxData) =>
      send({ principal, ...(auxData && { auxData }) }),
    );
  };
  const planFor = (question: Question, signal: AbortSignal): Promise<Plan> => {
    const { type: kind, scope, policyVersion } = question.resource;
    const about = { action: question.action, resource: { kind, scope, policyVersion } };
    return sendAs(
      question,
      signal,
      (asker) =>
        client.planResources?.({ ...asker, ...about } as never, { signal }) as Promise<Plan>,
    );
  };
  const attributeCheck =
    options.checkAttributes !== false && client.planResources && new AttributeCheck(planFor);
  const ask: Engine['ask'] = async (questions, signal) => {
    const resources = questions.map(({ resource, action }) => ({
      actions: [action],
      resource: { kind: resource.type, ...entityOf(resource) },
    }));
    const { results } = await sendAs(questions[0] as Question, signal, (asker) =>
      client.checkResources({ ...asker, resources }, { signal }),
    );
    // By position, since the reply's `isAllowed` would use the first result with the same id.
    const replies = results.map((result, index) => read(result, questions[index]));
    for (const [index, question] of questions.entries()) {
      if (attributeCheck && replies[index] === true)
        replies[index] = await attributeCheck.confirm(question, signal);
    }
    return replies;
  };
  const syntax = { name: 'cerbos', types: /./, ids: /./s, actions: /./s, takesAttributes: true };
  const rule = engineRule(
    {
      ...syntax,
      maxSize: 50,
      options: ['auxData', 'checkAttributes', 'plan', 'mapping'],
      check,
      needsOwnRequest: isDeep,
      bytes: bytesOf,
      ask,
      waitAfter,
    },
    { ...options, resource: resource as (element: T) => Entity },
  );
  const plan: unknown = options.plan ?? false;
  if (plan === false) return rule;
  if (plan !== true || !mapping || !client.planResources) {
    const fix = 'Use true, with mapping in place of resource, and a client that has planResources.';
    throwConfigError('cerbos plan', plan, fix);
  }

  return withBounds(rule, async ({ context: { authentication, signal }, mustLast }) => {
    // A plan holds only for the policies and the time of the moment.
    if (mustLast || typeof options.action !== 'string') return OPAQUE;
    const { type, scope, policyVersion } = mapping;
    const anyElement = { ...options, resource: () => ({ type, id: 'any', scope, policyVersion }) };
    const builder = new QuestionBuilder(syntax, anyElement);
    const question = builder.withUser(builder.about(undefined as T, authentication));
    return boundsOfPlan(await planFor(question, signal), mapping);
  });
}
