// Runs the named measurement, in a process that has done mixed work, and prints its result as JSON.
import * as batching from './batching.js';
import * as bus from './bus.js';
import * as calls from './calls.js';
import * as client from './client.js';
import * as conditions from './conditions.js';
import * as copies from './copies.js';
import * as fanOut from './fan-out.js';
import * as consumers from './consumers.js';
import * as fields from './fields.js';
import * as filters from './filters.js';
import * as integrations from './integrations.js';
import { liveViews } from './live.js';
import { runMixedWork } from './mixed-work.js';
import * as queries from './queries.js';
import * as revocation from './revocation.js';
import * as scale from './scale.js';
import * as serving from './serving.js';
import * as sockets from './sockets.js';
import * as subscribers from './subscribers.js';
import * as throughput from './throughput.js';
import * as viewers from './viewers.js';

const measurements = {
  ...batching,
  ...bus,
  ...calls,
  ...client,
  ...conditions,
  ...copies,
  ...fanOut,
  ...consumers,
  ...fields,
  ...filters,
  ...integrations,
  liveViews,
  ...queries,
  ...revocation,
  ...scale,
  ...serving,
  ...sockets,
  ...subscribers,
  ...throughput,
  ...viewers,
};

/** Every measurement, by name. */
export type Measurements = typeof measurements;

await runMixedWork();
console.log(JSON.stringify(await measurements[process.argv[2] as keyof Measurements]()));
