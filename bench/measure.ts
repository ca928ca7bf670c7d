// Runs the named measurement and prints its result as JSON.
import * as scale from './scale.js';
import * as throughput from './throughput.js';

const measurements = { ...scale, ...throughput };

/** Every measurement, by name. */
export type Measurements = typeof measurements;

console.log(JSON.stringify(await measurements[process.argv[2] as keyof Measurements]()));
