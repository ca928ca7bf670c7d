// Keeps a node in touch with its broker, and notices whenever a message may have been missed.
//
// The node publishes a heartbeat eight times in each `graceMs`. If that comes back, so has everything
// that the broker took before it. Time is counted in heartbeats and not on the clock, so that a
// process that was busy for a while can read its messages before it is declared out of touch.
import { AsyncResource } from 'node:async_hooks';
import { randomUUID } from 'node:crypto';
import { startTimer, type Cancel } from '../../foundation/clock.js';
import { AuthorizationFailedError } from '../../foundation/errors.js';
import type { Broker } from './broker.js';
import { decode, encode, split, type Message, type Notice } from './messages.js';

const BEATS_IN_GRACE = 8;
/** The least time that a connection gets to open. */
const LEAST_PATIENCE_MS = 2000;
/** A sender that has been silent for this many heartbeats is forgotten. */
const BEATS_TO_FORGET = 1000;

/** Who a link reports to. */
export interface LinkListener {
  /** Another node's notice has come. */
  notice(notice: Notice): unknown;
  /** Something may have been missed, and the node is now in touch again. */
  gap(): void;
  /** No heartbeat has come back for `graceMs`. A `gap` follows when one does. */
  outOfTouch(error: Error): void;
}

interface Connection {
  readonly controller: AbortController;
  publish: ((text: string) => Promise<unknown>) | undefined;
  /** For each notice that the broker has not taken yet, the function that fails its call. */
  readonly publishing: Set<(error: Error) => void>;
  /** The heartbeat at which it is given up, unless one comes back first. */
  givenUpAt: number;
}

/** The 503 for a bus that cannot do its work. */
export function busFailure(message: string, cause?: unknown): AuthorizationFailedError {
  return new AuthorizationFailedError(
    'RECHECK_FAILED',
    message,
    cause === undefined ? undefined : { cause },
  );
}

/** One node's connection to the broker. */
export class BrokerLink {
  /** Resolves when the first heartbeat has come back, and rejects if none does. */
  readonly ready: Promise<void>;
  private opening: { resolve(): void; reject(error: Error): void } | undefined;
  private readonly id = randomUUID();
  private sent = 0;
  /** For each sender, this node too: its last `count`, and the heartbeat at which that came. */
  private readonly senders = new Map<string, { count: number; heardAt: number }>();
  private connection: Connection | undefined;
  private beat = 0;
  private lastReturnedBeat = 0;
  private isInTouch = true;
  private hasGap = false;
  private lastGapAt = -1;
  private lastError: unknown;
  private maxBytes = 1_000_000;
  private cancelBeat: Cancel | undefined;
  private readonly patienceMs: number;

  constructor(
    private readonly broker: Broker,
    private readonly graceMs: number,
    private readonly listener: LinkListener,
  ) {
    this.patienceMs = Math.max(graceMs, LEAST_PATIENCE_MS);
    this.ready = new Promise((resolve, reject) => (this.opening = { resolve, reject }));
    this.senders.set(this.id, { count: 0, heardAt: 0 });
    this.tick();
  }

  /** Rejects if the broker does not take the notice. The other nodes then learn of a gap later. */
  async publish(notice: Notice): Promise<void> {
    await Promise.all(split(notice, this.maxBytes).map((part) => this.publishPart(part)));
  }

  close(): void {
    this.cancelBeat?.();
    this.disconnect();
  }

  private async publishPart(notice: Notice): Promise<void> {
    const text = encode({ ...notice, from: this.id, count: ++this.sent });
    const { connection } = this;
    try {
      const publish = connection?.publish;
      if (!publish) throw new Error('There is no connection.', { cause: this.lastError });
      // It needs no timer of its own: a connection that is silent is given up.
      await new Promise((resolve, reject) => {
        connection.publishing.add(reject);
        void publish(text)
          .then(resolve, reject)
          .finally(() => connection.publishing.delete(reject));
      });
    } catch (cause) {
      const message =
        "The access bus's broker did not take a message, so other nodes have not heard it.";
      throw busFailure(`${message} See this error's cause.`, cause);
    }
  }

  private get beatsOfPatience(): number {
    return Math.ceil((this.patienceMs / this.graceMs) * BEATS_IN_GRACE);
  }

  private tick(): void {
    const beat = ++this.beat;
    this.cancelBeat = startTimer(this.graceMs / BEATS_IN_GRACE, this.tick.bind(this));
    if (this.connection && beat >= this.connection.givenUpAt) this.disconnect();
    if (this.connection) this.sendHeartbeat();
    else void this.connect();
    for (const [id, { heardAt }] of this.senders) {
      if (beat - heardAt > BEATS_TO_FORGET && id !== this.id) this.senders.delete(id);
    }
    const limit = this.opening ? this.beatsOfPatience : BEATS_IN_GRACE;
    if (!this.isInTouch || beat - this.lastReturnedBeat <= limit) return;
    const problem =
      'The access bus is out of touch with its broker, so a sign-out could go unseen.';
    const error = busFailure(`${problem} Check the broker, or raise graceMs.`, this.lastError);
    this.isInTouch = false;
    this.hasGap = true;
    if (this.opening) this.opening.reject(error);
    else this.listener.outOfTouch(error);
  }

  private async connect(): Promise<void> {
    const controller = new AbortController();
    const connection: Connection = {
      controller,
      publish: undefined,
      publishing: new Set(),
      givenUpAt: this.beat + this.beatsOfPatience,
    };
    this.connection = connection;
    const lost = (): void => {
      if (this.connection === connection) this.disconnect();
    };
    // A broker in memory calls it in the sender's async context.
    const message = AsyncResource.bind((text: string): void => {
      if (this.connection === connection) this.receive(decode(text), connection);
    });
    try {
      const opened = await this.broker.connect({ message, lost, signal: controller.signal });
      this.maxBytes = opened.maxBytes ?? this.maxBytes;
      connection.publish = async (text) => opened.publish(text);
      if (this.connection === connection) this.sendHeartbeat();
    } catch (error) {
      if (this.connection === connection) this.lastError = error;
      lost();
    }
  }

  private disconnect(): void {
    const { connection } = this;
    this.connection = undefined;
    this.hasGap = true;
    connection?.controller.abort();
    for (const fail of connection?.publishing ?? []) fail(new Error('The connection was lost.'));
  }

  private sendHeartbeat(): void {
    const text = encode({ type: 'heartbeat', beat: this.beat, from: this.id, count: this.sent });
    this.connection?.publish?.(text).catch((error: unknown) => (this.lastError = error));
  }

  private receive(message: Message | undefined, connection: Connection): void {
    if (
      !message ||
      !this.isNextFromSender(message) ||
      (message.type === 'gap' && message.from !== this.id)
    ) {
      this.hasGap = true;
    }
    if (message?.from !== this.id) {
      if (message && message.type !== 'heartbeat') this.listener.notice(message);
    } else if (message.type === 'heartbeat' && this.beat - message.beat <= BEATS_IN_GRACE) {
      // Where one of its own heartbeats was lost, another node's notice may have been too.
      this.hasGap ||= message.beat > this.lastReturnedBeat + 1;
      this.lastReturnedBeat = Math.max(this.lastReturnedBeat, message.beat);
      connection.givenUpAt = message.beat + BEATS_IN_GRACE + 1;
      this.isInTouch = true;
      this.lastError = undefined;
      if (this.opening) this.hasGap = false;
      this.opening?.resolve();
      this.opening = undefined;
    }
    // At most once for each heartbeat, so that a flood of bad messages does not become one of loads.
    if (!this.hasGap || !this.isInTouch || this.opening || this.lastGapAt === this.beat) return;
    this.hasGap = false;
    this.lastGapAt = this.beat;
    this.listener.gap();
  }

  /** Records the message's `count`, and returns whether none of that sender's notices is missing. */
  private isNextFromSender({ from, count, type }: Message): boolean {
    const before = this.senders.get(from)?.count;
    this.senders.set(from, { count, heardAt: this.beat });
    if (before === undefined || count === before + (type === 'heartbeat' ? 0 : 1)) return true;
    // A node that has not heard from this one before cannot see that from the counts.
    if (from === this.id) this.publish({ type: 'gap' }).catch(() => undefined);
    return false;
  }
}
