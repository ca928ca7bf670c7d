// Starts the servers once for all files of the mode "databases". A test gets them from `inject`.
export default async function setup(project) {
  // Imported late, because the set-up before this one installs the drivers.
  const { startPostgres } = await import('../../../examples/cluster/postgres.js');
  const { startMongo, startMysql } = await import('./servers.js');
  const started = await Promise.allSettled([startPostgres(), startMysql(), startMongo()]);
  const [postgres, mysql, mongo] = started.map(({ value }) => value);
  const stop = () => Promise.all([postgres?.stop(), mysql?.stop(), mongo?.stop()]);
  const failure = started.find(({ status }) => status === 'rejected');
  if (failure) {
    await stop();
    throw failure.reason;
  }
  project.provide('servers', {
    postgres: postgres.settings,
    mysql: mysql.settings,
    mongo: mongo.url,
  });
  return stop;
}
