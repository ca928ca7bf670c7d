// A JetStream consumer that does the jobs which its user may do, and loses none of the others.
import type { JetStreamClient, JsMsg } from '@nats-io/jetstream';
import { bulkByKey, type Rule } from 'stream-authz';
import { decide } from 'stream-authz/ix';

/** What became of a job. A returned job is delivered again. */
export type Fate = 'done' | 'denied' | 'dead' | 'returned';

export interface Worker {
  js: JetStreamClient;
  mayDo: Rule<JsMsg>;
  handle: (job: string) => unknown;
  log: (fate: Fate, job: string) => unknown;
}

/** Long enough for this consumer to have unsubscribed, or it would be sent the job again. */
const RETURN_DELAY_MS = 500;

/** Asks the permission backend about up to 100 jobs at a time. */
export const mayDoAt = (url: string): Rule<JsMsg> =>
  bulkByKey(
    (message: JsMsg) => message.string(),
    async (jobs, { authentication, signal }) => {
      const body = JSON.stringify({ user: authentication.name, jobs });
      const response = await fetch(url, { method: 'POST', body, signal });
      if (!response.ok) throw new Error(`The permission backend answered ${response.status}`);
      return (await response.json()) as string[];
    },
  );

/** Works as the user in scope, until that user's access ends. */
export async function consume({ js, mayDo, handle, log }: Worker): Promise<void> {
  const messages = await (await js.consumers.get('JOBS', 'worker')).consume();
  // Jobs that the client has fetched, but not yet handed over, come back after `ack_wait`.
  const onDiscard = (message: JsMsg): void => {
    message.nak(RETURN_DELAY_MS);
    log('returned', message.string());
  };

  for await (const decision of decide(mayDo, { onDiscard, close: true })(messages)) {
    if (decision.outcome === 'granted') {
      await handle(decision.value.string());
      decision.value.ack();
      await log('done', decision.value.string());
    } else if (decision.outcome === 'denied') {
      decision.withheld.ack();
      await log('denied', decision.withheld.string());
    } else {
      const { withheld, error } = decision;
      await js.publish(`dead.${error.code}`, withheld.data, { msgID: `${withheld.seq}` });
      withheld.ack();
      await log('dead', withheld.string());
    }
  }
}
