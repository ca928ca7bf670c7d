import { createInterface } from 'node:readline';
import { Readable } from 'node:stream';
import type { Doc } from './database.js';

/** Calls the service as the named user, or as nobody. */
export function call(url: string, user?: string, method = 'GET'): Promise<Response> {
  return fetch(url, { method, headers: user ? { authorization: `Bearer ${user}` } : {} });
}

/** The elements of an NDJSON or Server-Sent Events response. Leaving the loop disconnects. */
export async function* documentsOf<T = Doc>(response: Response): AsyncGenerator<T> {
  if (!response.ok || !response.body) return;
  const input = Readable.fromWeb(response.body);
  const lines = createInterface({ input });
  try {
    for await (const line of lines) {
      const json = line.replace(/^data: /, '');
      if (line === 'event: error' || json.startsWith('{"$error"'))
        throw new Error('The stream failed');
      if (json.startsWith('{')) yield JSON.parse(json) as T;
    }
  } finally {
    lines.close();
    input.on('error', () => undefined).destroy();
  }
}
