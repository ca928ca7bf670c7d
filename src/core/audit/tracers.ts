import { processWide } from '../../foundation/process-wide.js';
import type { CheckSettings } from '../settings.js';
import type { Verdict } from '../verdict.js';
import type { BulkEvent } from './events.js';

/** What a tracer needs of a stream or call. */
interface TracedCall {
  readonly owner: { readonly name: string } | undefined;
  readonly origin: unknown;
  readonly method?: string;
}

/** A tracer, such as OpenTelemetry. It is told of each decision, and no event is built for it. */
export interface Tracer {
  /**
   * Notes where a stream or call begins. Its decisions are often made while somebody else's code
   * runs: a publisher's, or that of the first user in a shared batch.
   */
  origin(): unknown;
  /** `status` is for a denial. `lapsed` says that an expiry or a revocation was its cause. */
  decided(
    check: CheckSettings,
    call: TracedCall,
    verdict: Verdict,
    status: 401 | 403,
    lapsed: boolean,
  ): void;
  /** A bulk call has ended. It served the streams or calls that began at these origins. */
  called(event: BulkEvent, origins: readonly unknown[]): void;
}

/** The tracers that are running. */
export const tracers = processWide('tracers', (): Tracer[] => []);

/** Where a stream or call that begins now comes from, if anyone traces. */
export function currentOrigin(): unknown {
  return tracers.length > 0 ? tracers[0]?.origin() : undefined;
}

/** Starts a tracer. Returns the function that stops it. */
export function addTracer(tracer: Tracer): () => void {
  tracers.push(tracer);
  return () => {
    if (tracers.includes(tracer)) tracers.splice(tracers.indexOf(tracer), 1);
  };
}
