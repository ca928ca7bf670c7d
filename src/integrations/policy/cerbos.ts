import type { BuiltRule } from '../../index.js';
import { engineRule } from './engine.js';
import { refuseOption, type EngineOptions } from './options.js';
import { cerbosRoles, type Json, type Question } from './question.js';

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
    },
    options: { signal: AbortSignal },
  ): Promise<{ results: Result[] }>;
}

function read(
  result: Result,
  question: Question | undefined,
  action: string,
): boolean | Error | undefined {
  const { kind, id } = result.resource;
  if (kind !== question?.resource.type || id !== question.resource.id) return undefined;
  if (result.validationErrors.length > 0) {
    return new Error("The attributes do not fit Cerbos's schema.", {
      cause: result.validationErrors,
    });
  }
  const effect = result.actions[action];
  return effect === 'EFFECT_ALLOW' || (effect === 'EFFECT_DENY' ? false : undefined);
}

/** A bulk rule that asks Cerbos, 50 resources a call by default. */
export function cerbos<T>(client: CerbosClient, options: EngineOptions<T>): BuiltRule<T> {
  if (typeof (client as Partial<CerbosClient> | undefined)?.checkResources !== 'function') {
    refuseOption('cerbos', 'client', 'Pass a client from @cerbos/grpc or @cerbos/http.');
  }
  const ask = async (
    questions: Question[],
    signal: AbortSignal,
  ): Promise<ReturnType<typeof read>[]> => {
    const [{ user }] = questions as [Question];
    const principal = { id: user.id, roles: cerbosRoles(user), attr: user.attributes };
    const resources = questions.map(({ resource: { type, id, attributes } }) => ({
      actions: [options.action],
      resource: { kind: type, id, attr: attributes },
    }));
    const { results } = await client.checkResources({ principal, resources }, { signal });
    // By position: the reply's own isAllowed takes the first result with an equal id.
    return results.map((result, index) => read(result, questions[index], options.action));
  };
  return engineRule(
    { name: 'cerbos', maxSize: 50, options: [], types: /./, ids: /./s, ask },
    options,
  );
}
