// A client or a server that is too old for `jwts` drops them and says nothing. Cerbos would then
// skip each deny rule that reads a token, so both are checked.
import { ConfigurationError } from '../../index.js';

interface Jwt {
  token: string;
  keySetId?: string;
}

/** What Cerbos verifies itself, and shows to a policy as `request.auxData`. */
export interface AuxData {
  jwt?: Jwt;
  /** Several tokens by name, in place of `jwt`. It needs Cerbos 0.55. */
  jwts?: Record<string, Jwt>;
}

/** The part of a Cerbos client that tells the server's version. */
export interface VersionedClient {
  serverInfo?(options: { signal: AbortSignal }): Promise<{ version: string }>;
}

function refuse(got: string, fix: string): never {
  throw new ConfigurationError('cerbos auxData', got, fix);
}

const clientsOfNewServers = new WeakSet<VersionedClient>();

async function requireNewServer(client: VersionedClient, signal: AbortSignal): Promise<void> {
  if (clientsOfNewServers.has(client)) return;
  const version = (await client.serverInfo?.({ signal }))?.version ?? '';
  if (Number(/^v?0\.(\d+)/.exec(version)?.[1]) < 55)
    refuse(`jwts, which Cerbos ${version} ignores`, 'Upgrade it to 0.55, or return { jwt }.');
  clientsOfNewServers.add(client);
}

/** Makes a request with this data, and throws if any of it would not reach the policy. */
export async function sendAuxData<R>(
  client: VersionedClient,
  auxData: AuxData | undefined,
  signal: AbortSignal,
  send: (auxData: AuxData | undefined) => Promise<R>,
): Promise<R> {
  const { jwt, jwts, ...rest } = auxData ?? {};
  if (Object.keys(rest).length > 0 || (jwt && jwts))
    refuse(
      'data that Cerbos would drop',
      'Return { jwt: { token } } or { jwts: { name: { token } } }.',
    );
  if (!jwts) return send(jwt && { jwt });
  await requireNewServer(client, signal);
  const seen = { byClient: false };
  const reply = await send({
    get jwts() {
      seen.byClient = true;
      return jwts;
    },
  });
  if (seen.byClient) return reply;
  return refuse('jwts, which this client drops', 'Upgrade the client, or return { jwt }.');
}
