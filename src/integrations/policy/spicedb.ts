import { v1 } from '@authzed/authzed-node';
import type { BuiltRule } from '../../index.js';
import { engineRule, type Engine } from './engine.js';
import { refuseOption, wantsFullConsistency, type RelationshipOptions } from './options.js';
import { type Question } from './question.js';

/** The part of `@authzed/authzed-node`'s client that is used. */
interface SpiceDbClient {
  checkBulkPermissions: (...args: never[]) => { cancel(): void };
}

// The API's own patterns, less the wildcard.
const TYPES = /^(?=.{1,128}$)(?:[a-z][a-z0-9_]{1,61}[a-z0-9]\/)*[a-z][a-z0-9_]{1,62}[a-z0-9]$/;
const IDS = /^[\w/|=+-]{1,1024}$/;

const Permissionship = v1.CheckPermissionResponse_Permissionship;

function read({ response }: v1.CheckBulkPermissionsPair): boolean | Error | undefined {
  if (response.oneofKind === 'error')
    return new Error('SpiceDB failed on this item.', { cause: response.error });
  if (response.oneofKind !== 'item') return undefined;
  const { permissionship } = response.item;
  if (permissionship === Permissionship.CONDITIONAL_PERMISSION) {
    return new Error(
      "SpiceDB's answer is conditional. Supply the caveat's values in the context option.",
    );
  }
  if (permissionship === Permissionship.NO_PERMISSION) return false;
  return permissionship === Permissionship.HAS_PERMISSION || undefined;
}

/** A bulk rule that asks SpiceDB, up to 10,000 checks a call by default. */
export function spicedb<T>(client: SpiceDbClient, options: RelationshipOptions<T>): BuiltRule<T> {
  if (typeof (client as Partial<SpiceDbClient> | undefined)?.checkBulkPermissions !== 'function') {
    refuseOption('spicedb', 'client', 'Pass the result of v1.NewClient, not its promises.');
  }
  const requirement: v1.Consistency['requirement'] = wantsFullConsistency(
    'spicedb',
    options.consistency,
  )
    ? { oneofKind: 'fullyConsistent', fullyConsistent: true }
    : { oneofKind: 'minimizeLatency', minimizeLatency: true };
  const itemOf = ({ user, resource, context }: Question): v1.CheckBulkPermissionsRequestItem => ({
    resource: { objectType: resource.type, objectId: resource.id },
    permission: options.action,
    subject: { object: { objectType: user.type, objectId: user.id }, optionalRelation: '' },
    context: context && v1.createStructFromObject(context),
  });

  const ask: Engine['ask'] = (questions, signal) =>
    new Promise((resolve, reject) => {
      const request = {
        items: questions.map(itemOf),
        consistency: { requirement },
        withTracing: false,
      };
      // The client takes no signal, but its callback form gives a call that can be cancelled.
      const call = (client as v1.ZedClientInterface).checkBulkPermissions(
        request,
        (error, reply) => {
          if (reply) resolve(reply.pairs.map(read));
          else reject(error ?? new Error('SpiceDB gave no reply.'));
        },
      );
      signal.addEventListener('abort', () => {
        call.cancel();
      });
    });
  const own = ['shared', 'context', 'consistency'];
  return engineRule(
    { name: 'spicedb', maxSize: 10_000, options: own, types: TYPES, ids: IDS, ask },
    options,
  );
}
