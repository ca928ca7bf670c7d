import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { toArray } from 'ix/asynciterable';
import { denyAll } from 'stream-authz';
import { postAuthorize, preAuthorize } from 'stream-authz/ix';
import { expect, it, onTestFinished } from 'vitest';

it.each([preAuthorize, postAuthorize])(
  'leaves a server able to refuse an upload that is under way',
  async (operator) => {
    const server = createServer((upload, response) => {
      toArray(operator(denyAll)(upload)).catch(({ status }) => response.writeHead(status).end());
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const upload = request({ host: '127.0.0.1', port: server.address().port, method: 'POST' });
    onTestFinished(() => {
      upload.destroy();
      server.close();
    });
    upload.write('the first part');
    const [response] = await once(upload, 'response');
    expect(response.resume().statusCode).toBe(401);
  },
);
