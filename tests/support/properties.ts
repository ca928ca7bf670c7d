/** Seeded and quick by default. `npm run test:long` sets more runs, and SEED picks other cases. */
export const runs = (quick) => ({
  seed: Number(process.env.SEED ?? 1),
  numRuns: quick * (import.meta.env.MODE === 'long' ? 50 : 1),
});
