import { processWide } from '../../foundation/process-wide.js';

/**
 * A decision is often made while somebody else's code runs: a publisher's, or that of the first
 * user in a shared batch. So a tracer says here how to note where a stream or call began.
 */
const tracers = processWide('tracers', (): (() => unknown)[] => []);

/** Where a stream or call that begins now comes from, if anyone traces. */
export function currentOrigin(): unknown {
  return tracers.length > 0 ? tracers[0]?.() : undefined;
}

/** Has `note` called as each stream or call begins. Returns the function that stops it. */
export function noteOrigins(note: () => unknown): () => void {
  tracers.push(note);
  return () => {
    if (tracers.includes(note)) tracers.splice(tracers.indexOf(note), 1);
  };
}
