// Guards a class that has no decorators with a table read from JSON. Argument: another rules file.
import { readFile } from 'node:fs/promises';
import {
  AccessDeniedError,
  bulkByKey,
  createAuthentication,
  runWith,
  secureObject,
  type RuleTable,
} from 'stream-authz';
import { expression } from 'stream-authz/expression';

interface Report {
  id: number;
  owner: string;
}

const reports: Report[] = ['ann', 'ben', 'ann', 'ben'].map((owner, id) => ({ id, owner }));

class GeneratedClient {
  async listReports(): Promise<Report[]> {
    return reports;
  }
  async rename(id: number): Promise<string> {
    return `renamed ${id}`;
  }
  async dropEverything(): Promise<string> {
    return 'dropped';
  }
}

let permissionCalls = 0;
const beans = { owners: { of: async (id: number) => reports[id]?.owner } };
const permission = () =>
  bulkByKey(
    (report: Report) => report.id,
    async (ids, { authentication }) => {
      permissionCalls++;
      return ids.filter((id) => reports[id]?.owner === authentication.name);
    },
  );

type Entry = Record<string, string> & { params?: string[] };

async function loadTable(file: string | URL): Promise<RuleTable> {
  const bytes = await readFile(file);
  // Windows tools write UTF-16 or a BOM; TextDecoder drops the BOM, and refuses other encodings.
  const encoding = bytes[0] === 0xff ? 'utf-16le' : bytes[0] === 0xfe ? 'utf-16be' : 'utf-8';
  const json = new TextDecoder(encoding, { fatal: true }).decode(bytes);
  const entries = Object.entries(JSON.parse(json) as Record<string, Entry>);
  return Object.fromEntries(
    entries.map(([method, { params, ...checks }]) => {
      const rules = Object.entries(checks).map(([check, text]) => [
        check,
        expression(text, { params, beans, permission }),
      ]);
      return [method, Object.fromEntries(rules)];
    }),
  );
}

const client = await loadTable(process.argv[2] ?? new URL('rules.json', import.meta.url))
  .then((table) => secureObject(new GeneratedClient(), table))
  .catch((error: unknown) => {
    console.error(`The rules cannot be used. ${String(error)}`);
    process.exit(1);
  });

function statusOf(error: unknown): number {
  if (error instanceof AccessDeniedError) return error.status;
  throw error;
}

for (const [name, role] of [
  ['root', 'ADMIN'],
  ['ann', 'USER'],
  ['ben', 'USER'],
] as const) {
  await runWith(createAuthentication({ name, roles: [role] }), async () => {
    permissionCalls = 0;
    const ids = (await client.listReports()).map(({ id }) => id).join();
    const renamed = await client.rename(0).catch(statusOf);
    const dropped = await client.dropEverything().catch(statusOf);
    console.log(
      `${name}: lists ${ids} (permission calls: ${permissionCalls}); rename: ${renamed}; drop: ${dropped}`,
    );
  });
}
