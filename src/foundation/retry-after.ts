/** The wait that a `Retry-After` header asks for, in seconds or as a date. Without one it is 0. */
export function retryAfterMs(header: unknown, now = Date.now()): number {
  if (typeof header !== 'string') return 0;
  // The oldest of HTTP's three forms of a date names no zone, and means GMT.
  const date = header.endsWith('GMT') ? header : `${header} GMT`;
  const waitMs = Number.isNaN(Number(header)) ? Date.parse(date) - now : 1000 * Number(header);
  return waitMs > 0 ? waitMs : 0;
}
