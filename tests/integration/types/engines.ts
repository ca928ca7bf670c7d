// The official clients fit the integrations, and `resource` gets its element type from the pipe.
import type { v1 } from '@authzed/authzed-node';
import type { MongoAbility } from '@casl/ability';
import type { GRPC } from '@cerbos/grpc';
import type { HTTP } from '@cerbos/http';
import type { OpenFgaClient } from '@openfga/sdk';
import type { Observable } from 'rxjs';
import { casl } from 'stream-authz/casl';
import { cerbos } from 'stream-authz/cerbos';
import { openfga } from 'stream-authz/openfga';
import { postFilter } from 'stream-authz/rxjs';
import { spicedb } from 'stream-authz/spicedb';

declare const clients: {
  cerbos: GRPC | HTTP;
  openfga: OpenFgaClient;
  spicedb: v1.ZedClientInterface;
};
declare const ability: MongoAbility<['read', 'Doc']>;
declare const docs$: Observable<{ id: number }>;

docs$.pipe(
  postFilter(
    cerbos(clients.cerbos, { action: 'read', resource: ({ id }) => ({ type: 'doc', id }) }),
  ),
  postFilter(
    openfga(clients.openfga, { action: 'read', resource: ({ id }) => ({ type: 'doc', id }) }),
  ),
  postFilter(
    spicedb(clients.spicedb, { action: 'read', resource: ({ id }) => ({ type: 'doc', id }) }),
  ),
  postFilter(casl(() => ability, { action: 'read', resource: () => ({ type: 'Doc' }) })),
);

docs$.pipe(
  postFilter(
    casl(async () => ability, {
      action: ({ id }) => `read ${id}`,
      resource: () => ({ type: Date }),
    }),
  ),
  postFilter(
    cerbos(clients.cerbos, {
      action: ({ id }) => `read ${id}`,
      resource: ({ id }) => ({ type: 'doc', id, scope: 'acme' }),
      auxData: ({ name }) => ({ jwt: { token: name } }),
    }),
  ),
);

declare const written: v1.WriteRelationshipsResponse;
const resource = ({ id }: { id: number }) => ({ type: 'doc', id });
spicedb(clients.spicedb, { action: 'read', resource, consistency: () => written.writtenAt });
openfga(clients.openfga, {
  action: 'read',
  resource,
  contextualTuples: ({ id }, { name }) => [
    { user: `user:${name}`, relation: 'visitor', object: `doc:${id}` },
  ],
});
cerbos(clients.cerbos, {
  action: 'read',
  resource,
  auxData: ({ name }) => ({ jwts: { user: { token: name } } }),
});

const mapping = { type: 'doc', id: { field: 'id', type: 'number' } } as const;
docs$.pipe(
  postFilter(casl(() => ability, { action: 'read', mapping: { type: 'Doc' } })),
  postFilter(cerbos(clients.cerbos, { action: 'read', mapping, plan: true })),
);
// @ts-expect-error -- a mapping alone describes the resource
casl(() => ability, {
  action: 'read',
  mapping: { type: 'Doc' },
  resource: () => ({ type: 'Doc' }),
});
// @ts-expect-error -- a plan needs a mapping
cerbos(clients.cerbos, { action: 'read', resource: () => ({ type: 'doc', id: 1 }), plan: true });
