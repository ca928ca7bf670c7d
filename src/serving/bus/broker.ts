/** Who a broker's connection reports to. */
interface BrokerListener {
  /** A message has come. */
  message(text: string): void;
  /** A message may have been missed, for example because the connection was lost. */
  lost(): void;
  /** Aborts when the bus is done with this connection. Free it then, even if it is still opening. */
  readonly signal: AbortSignal;
}

/** Carries the access bus's messages between nodes. */
export interface Broker {
  /** The bus's default `graceMs`, if the client may need more than 2,000 ms to reconnect. */
  readonly graceMs?: number;
  /**
   * Opens a connection, and resolves once it is subscribed. Each message must reach every node, the
   * sender too, in the order in which it was sent. After `lost` or a silence, the bus aborts this
   * connection and opens another.
   */
  connect(listener: BrokerListener): Promise<{
    /** Resolves when the broker has taken the message. */
    publish(text: string): Promise<unknown>;
    /** The size of the longest message that it takes. The bus splits longer ones. Default 1,000,000. */
    readonly maxBytes?: number | undefined;
  }>;
}
