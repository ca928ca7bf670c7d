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
  /**
   * Opens a connection, and resolves once it is subscribed. Each message must reach every node, the
   * sender too, in the order in which it was sent. After `lost` or a silence, the bus aborts this
   * connection and opens another.
   */
  connect(listener: BrokerListener): Promise<{
    /** Resolves when the broker has taken the message. */
    publish(text: string): Promise<unknown>;
  }>;
}
