import type { UserConfig } from 'tsdown';

/** The source of each entry of the package. `exports` in package.json lists what they become. */
export const entries = {
  index: 'src/index.ts',
  rxjs: 'src/rxjs.ts',
  ix: 'src/ix.ts',
  testing: 'src/testing/index.ts',
  expression: 'src/rules/expression/index.ts',
  nestjs: 'src/integrations/nestjs/index.ts',
  cerbos: 'src/integrations/policy/cerbos.ts',
  authzen: 'src/integrations/policy/authzen.ts',
  openfga: 'src/integrations/policy/openfga.ts',
  spicedb: 'src/integrations/policy/spicedb.ts',
  casl: 'src/integrations/policy/casl.ts',
  opentelemetry: 'src/integrations/opentelemetry.ts',
  query: 'src/query/index.ts',
  drizzle: 'src/query/drizzle.ts',
  kysely: 'src/query/kysely.ts',
  knex: 'src/query/knex.ts',
  typeorm: 'src/query/typeorm.ts',
  http: 'src/serving/http.ts',
  trpc: 'src/serving/trpc.ts',
  bus: 'src/serving/bus/index.ts',
  redis: 'src/integrations/brokers/redis.ts',
  nats: 'src/integrations/brokers/nats.ts',
  client: 'src/serving/client/index.ts',
};

export default {
  entry: entries,
  format: ['esm', 'cjs'],
  fixedExtension: false,
  target: 'es2023',
  tsconfig: 'tsconfig.build.json',
  sourcemap: true,
  dts: { sourcemap: true },
  outputOptions: {
    // The maps point to src/, which is in the package.
    sourcemapExcludeSources: true,
    // Node would have to read them at each start. Editors take them from the declarations.
    comments: { jsdoc: false },
    // Jest cannot run `import()` in CommonJS.
    dynamicImportInCjs: false,
    // Fewer files load faster. The first group is what /client needs, which runs in a browser.
    codeSplitting: {
      groups: [
        { name: 'errors', test: /src.foundation.(errors|retry-after)\.ts/ },
        { name: 'core', test: /src.(foundation(?!.proxy)|identity|core).*(?<!\.d)\.ts/ },
        {
          name: 'guards',
          test: /src.(rules.(?!expression|cach)|streams.(?!live|fan-out|operators.(rxjs|ix|live))).*(?<!\.d)\.ts/,
        },
      ],
    },
  },
  checks: { pluginTimings: false },
} satisfies UserConfig;
