import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/** A TCP proxy on loopback, through which a test cuts or silences a client's connections. */
export async function startProxy(port) {
  const pairs = new Set();
  let isDown = false;
  const server = createServer((near) => {
    const pair = [near, connect(port, '127.0.0.1')];
    const end = () => {
      pairs.delete(pair);
      for (const socket of pair) socket.destroy();
    };
    pairs.add(pair);
    for (const socket of pair) socket.on('error', end).on('close', end);
    if (isDown) end();
    else pair[0].pipe(pair[1]).pipe(pair[0]);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const cut = () => {
    isDown = true;
    for (const socket of [...pairs].flat()) socket.destroy();
  };
  return {
    port: server.address().port,
    /** Closes the connections, and refuses new ones until `restore`. */
    cut,
    restore: () => void (isDown = false),
    /** The open connections lose everything from now on, and stay open. New ones work. */
    silence() {
      for (const socket of [...pairs].flat()) socket.unpipe().resume();
    },
    close() {
      cut();
      server.close();
    },
  };
}
