// The clients of sockets.ts. They report a digest of each body.
import { createHash } from 'node:crypto';
import { get } from 'node:http';

const [port = 0, count = 0] = process.argv.slice(2).map(Number);

const digestOf = (path: string): Promise<string> =>
  new Promise((resolve) => {
    get({ host: '127.0.0.1', port, path, agent: false }, (body) => {
      const hash = createHash('sha1');
      body.on('data', (chunk: Buffer) => hash.update(chunk));
      body.on('end', () => {
        resolve(hash.digest('hex'));
      });
    });
  });

const paths = Array.from({ length: count }, () => ['/ours', '/by-hand']).flat();
process.send?.(await Promise.all(paths.map(digestOf)));
