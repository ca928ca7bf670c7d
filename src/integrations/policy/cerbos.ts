import type { Authentication, BuiltRule } from '../../index.js';
import { OPAQUE, withBounds } from '../../internals.js';
import { boundsOfPlan, type Plan } from './cerbos-plan.js';
import { engineRule, type Engine, type Reply } from './engine.js';
import type { Json } from './json.js';
import { throwInvalidOption, type EngineOptions, type Entity } from './options.js';
import { readMapping, type ResourceMapping, type StatedMapping } from './mapping.js';
import { probe } from './probe.js';
import {
  bytesOf,
  cerbosRoles,
  isDeep,
  Questions,
  type ValidEntity,
  type Question,
} from './question.js';

/** What Cerbos verifies itself, and shows to a policy as `request.auxData`. */
interface AuxData {
  jwt?: { token: string; keySetId?: string };
}

interface CerbosOptions<T> extends EngineOptions<T> {
  /** Give `conditionOf` the query plan. A policy that uses `has()` may then lose rows. */
  plan?: boolean;
  /** What `resource` does, for the plan. */
  mapping?: StatedMapping;
  auxData?: (
    authentication: Authentication,
  ) => AuxData | undefined | PromiseLike<AuxData | undefined>;
}

interface Result {
  resource: { kind: string; id: string };
  actions: Record<string, string>;
  validationErrors: readonly unknown[];
}

/** The part of `@cerbos/grpc`'s and `@cerbos/http`'s clients that is used. */
interface CerbosClient {
  checkResources(
    request: {
      principal: { id: string; roles: string[]; attr: Record<string, Json> };
      resources: {
        actions: string[];
        resource: { kind: string; id: string; attr: Record<string, Json> };
      }[];
      auxData?: AuxData;
    },
    options: { signal: AbortSignal },
  ): Promise<{ results: Result[] }>;
  planResources?(request: never, options: { signal: AbortSignal }): Promise<Plan>;
}

function read(result: Result, question: Question | undefined): Reply {
  const { kind, id } = result.resource;
  if (kind !== question?.resource.type || id !== question.resource.id) return undefined;
  if (result.validationErrors.length > 0) {
    return new Error("The attributes do not fit Cerbos's schema.", {
      cause: result.validationErrors,
    });
  }
  const effect = result.actions[question.action];
  return effect === 'EFFECT_ALLOW' || (effect === 'EFFECT_DENY' ? false : undefined);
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
  if (typeof (client as Partial<CerbosClient> | undefined)?.checkResources !== 'function') {
    throwInvalidOption('cerbos', 'client', 'Pass a client from @cerbos/grpc or @cerbos/http.');
  }
  if (
    !['undefined', 'function'].includes(
      typeof (options as Partial<CerbosOptions<T>> | undefined)?.auxData,
    )
  ) {
    throwInvalidOption('cerbos', 'auxData', 'Pass a function of the authentication.');
  }
  const principalAndAuxData = async ({ user, authentication }: Question) => {
    const auxData = options.auxData && (await options.auxData(authentication));
    if (auxData && Object.keys(auxData).some((key) => key !== 'jwt')) {
      throw new TypeError('Cerbos would drop this auxData. Return { jwt: { token, keySetId } }.');
    }
    return {
      principal: { ...entityOf(user), roles: cerbosRoles(user) },
      ...(auxData && { auxData }),
    };
  };
  const ask: Engine['ask'] = async (questions, signal) => {
    const resources = questions.map(({ resource, action }) => ({
      actions: [action],
      resource: { kind: resource.type, ...entityOf(resource) },
    }));
    const request = { ...(await principalAndAuxData(questions[0] as Question)), resources };
    const { results } = await client.checkResources(request, { signal });
    // Match results by position. The reply's `isAllowed` would use the first result with the same
    // id.
    return results.map((result, index) => read(result, questions[index]));
  };
  const syntax = { name: 'cerbos', types: /./, ids: /./s, actions: /./s, takesAttributes: true };
  const rule = engineRule(
    {
      ...syntax,
      maxSize: 50,
      options: ['auxData', 'plan', 'mapping'],
      check,
      needsOwnRequest: isDeep,
      bytes: bytesOf,
      ask,
    },
    options,
  );
  const stated = options.mapping === undefined ? undefined : readMapping('cerbos', options.mapping);
  const mappingFor = (attributes: string[]): ResourceMapping | undefined =>
    stated ?? probe(options.resource, attributes);
  const plan: unknown = options.plan ?? false;
  if (plan === false) return rule;
  if (plan !== true || !client.planResources) {
    throwInvalidOption(
      'cerbos',
      'plan',
      'Use true or false, with a client that has planResources.',
    );
  }

  return withBounds(rule, async ({ context: { authentication, signal } }) => {
    const mapping = typeof options.action === 'string' && mappingFor([]);
    if (!mapping) return OPAQUE;
    const { type, scope, policyVersion } = mapping as Pick<
      Entity,
      'type' | 'scope' | 'policyVersion'
    >;
    // Do not warn of data that is not sent: that warning comes when the rows are judged.
    const anyElement = { ...options, resource: () => ({ type, id: 'any', scope, policyVersion }) };
    const question = new Questions(syntax, anyElement, () => undefined).about(
      undefined as T,
      authentication,
    );
    const request = {
      ...(await principalAndAuxData(question)),
      action: question.action,
      resource: {
        kind: type,
        scope: question.resource.scope,
        policyVersion: question.resource.policyVersion,
      },
    };
    return boundsOfPlan(
      (await client.planResources?.(request as never, { signal })) as Plan,
      mappingFor,
    );
  });
}
