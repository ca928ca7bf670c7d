import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { json } from 'node:stream/consumers';

interface Backend {
  readonly url: string;
  kill(): void;
  restart(): Promise<void>;
}

/** A permission backend on loopback. It answers a list of jobs with those that the user may do. */
export async function startBackend(
  mayDo: (user: string, job: string) => boolean,
): Promise<Backend> {
  const server = createServer((request, response) => {
    const answer = (body: unknown): void => {
      const { user, jobs } = body as { user: string; jobs: string[] };
      response.end(JSON.stringify(jobs.filter((job) => mayDo(user, job))));
    };
    json(request)
      .then(answer)
      .catch(() => response.writeHead(400).end());
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address() as AddressInfo;
  return {
    url: `http://127.0.0.1:${port}`,
    kill() {
      server.close().closeAllConnections();
    },
    async restart() {
      await once(server.listen(port, '127.0.0.1'), 'listening');
    },
  };
}
