import { createInterface } from 'node:readline';
import { Readable } from 'node:stream';
import type { Doc } from './database.js';

/** Calls the service as the named user, or as nobody. */
export function call(url: string, user?: string, method = 'GET'): Promise<Response> {
  return fetch(url, { method, headers: user ? { authorization: `Bearer ${user}` } : {} });
}

/** The documents of an NDJSON or Server-Sent Events response. Leaving the loop disconnects. */
export async function* documentsOf(response: Response): AsyncGenerator<Doc> {
  if (!response.ok || !response.body) return;
  const input = Readable.fromWeb(response.body);
  const lines = createInterface({ input });
  try {
    for await (const line of lines) if (line) yield JSON.parse(line.replace(/^data: /, '')) as Doc;
  } finally {
    lines.close();
    input.on('error', () => undefined).destroy();
  }
}
