// jose verifies the token; stream-authz reads the verified claims.
import { generateKeyPair, jwtVerify, SignJWT } from 'jose';
import {
  authenticationFromClaims,
  can,
  hasAuthority,
  hasRole,
  runWith,
  type Authentication,
} from 'stream-authz';

const expected = { issuer: 'https://login.example', audience: 'documents' };
const issuer = await generateKeyPair('ES256');

async function authenticate(token: string): Promise<Authentication> {
  // A service would pass createRemoteJWKSet(url) in place of the key.
  const { payload } = await jwtVerify(token, issuer.publicKey, expected);
  return authenticationFromClaims(payload, { rolesClaim: 'realm_access.roles' });
}

function issue(keys: typeof issuer): Promise<string> {
  return new SignJWT({ scope: 'doc:read', realm_access: { roles: ['USER'] } })
    .setProtectedHeader({ alg: 'ES256' })
    .setSubject('ann')
    .setIssuer(expected.issuer)
    .setAudience(expected.audience)
    .setExpirationTime('1h')
    .sign(keys.privateKey);
}

const ann = await authenticate(await issue(issuer));
for (const rule of [hasRole('USER'), hasRole('ADMIN'), hasAuthority('SCOPE_doc:read')]) {
  console.log(`${ann.name}, ${rule.description}:`, await runWith(ann, () => can(rule)));
}

await authenticate(await issue(await generateKeyPair('ES256'))).catch((error: unknown) => {
  console.log(`a token signed with another key: ${(error as Error).name}`);
});
