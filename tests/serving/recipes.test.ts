import { setImmediate, setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { captureWarnings, kinds } from '../support/kinds.js';
import { listen } from '../support/ports.js';
import { application } from '../support/recipes.js';
import { transports } from '../support/transports.js';

const until = (read) => expect.poll(read, { timeout: 8000, interval: 5 });
const title = 'x'.repeat(10_000);

describe.each(Object.entries(transports))('%s', (_, transport) => {
  let server, url;
  beforeAll(async () => {
    server = await transport.serve();
    url = await listen(server);
  });
  afterAll(() => void server.close().closeAllConnections());

  function watch(user) {
    const got = [];
    const close = transport.watch(url, user, {
      title: (text) => got.push(text),
      status: (code) => got.push(code),
    });
    onTestFinished(() => void close());
    return { got, close };
  }

  describe.each(transport.iterablesOnly ? kinds.slice(1) : kinds)('with $name', (kind) => {
    let app, warnings;
    beforeEach(() => {
      app = application(kind);
      warnings = captureWarnings();
      vi.spyOn(console, 'error').mockImplementation(() => undefined);
    });

    it('gives two users each their own', async () => {
      const [alice, bob] = [watch('alice'), watch('bob')];
      await until(() => app.source.opened).toBe(2);
      app.source.emit(...['a', 'b', 'c', 'd'].map((title, id) => ({ id, title })));
      await until(() => [alice.got, bob.got]).toEqual([
        ['a', 'c'],
        ['b', 'd'],
      ]);
    });

    it('answers 401 and 403 under a slow rule, which is asked once', async () => {
      const [nobody, mallory] = [watch(undefined), watch('mallory')];
      await until(() => [nobody.got, mallory.got]).toEqual([[401], [403]]);
      expect([app.asked.length, app.source.opened, warnings]).toEqual([2, 0, []]);
    });

    it('ends with 401 at an expiry in mid-stream', async () => {
      const { got } = watch('brief');
      await until(() => app.source.opened).toBe(1);
      app.source.emit({ id: 0, title: 'a' });
      await until(() => [got, app.source.closed]).toEqual([['a', 401], 1]);
    });

    it('releases an idle source on a disconnect', async () => {
      const { close } = watch('alice');
      await until(() => app.source.opened).toBe(1);
      await close();
      await until(() => app.source.closed).toBe(1);
      expect(warnings).toEqual([]);
    });

    it('aborts the question on a disconnect while the rule is asked', async () => {
      app.answerMs = 60_000;
      const { close } = watch('alice');
      await until(() => app.asked.length).toBe(1);
      await close();
      // Well within the rule's own timeout, which would abort it too.
      await expect.poll(() => app.asked[0].aborted, { timeout: 5000 }).toBe(true);
      expect([app.source.opened, warnings]).toEqual([0, []]);
    });

    if (transport.stall && kind.name === 'ix')
      it('stops reading for a client that does', async () => {
        let [read, open] = [0, true];
        app.stream = (async function* () {
          try {
            while (read < 20_000) yield { id: 2 * read++, title };
          } finally {
            open = false;
          }
        })();
        const close = transport.stall(url, 'alice');
        await until(() => read).toBeGreaterThan(0);
        for (let before; before !== read; await sleep(150)) before = read;
        expect([read < 3000, open]).toEqual([true, true]);
        close();
        await until(() => open).toBe(false);
      });

    if (transport.stall && kind.name === 'rxjs')
      it('cuts off a client that stops reading', async () => {
        onTestFinished(transport.stall(url, 'alice'));
        await until(() => app.source.opened).toBe(1);
        let sent = 0;
        for (; sent < 20_000 && app.source.closed === 0; await setImmediate())
          app.source.emit({ id: 2 * sent++, title });
        expect([sent > 800, sent < 3000]).toEqual([true, true]);
        expect(warnings).toMatchObject([{ cause: { code: 'BACKLOG_FULL' } }]);
      });
  });
});
