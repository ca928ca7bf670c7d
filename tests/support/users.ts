import { createAuthentication } from 'stream-authz';

export const admin = createAuthentication({ name: 'admin', roles: ['USER', 'ADMIN'] });
export const user = createAuthentication({ name: 'user', roles: ['USER'] });
export const joe = createAuthentication({ name: 'joe', roles: ['A', 'B'] });
export const alice = createAuthentication({ name: 'alice', roles: ['USER'] });
export const bob = createAuthentication({ name: 'bob', roles: ['USER'] });
