import type { Database } from './database.js';

/** Adds the documents that the page starts with. */
export async function seed(database: Database): Promise<void> {
  await database.insert({ owner: 'alice', title: 'Roadmap', notes: 'Q3 will slip' }, ['bob']);
  await database.insert({ owner: 'alice', title: 'Salaries', notes: 'Bob is due a raise' }, []);
  await database.insert({ owner: 'bob', title: 'Offsite', notes: 'Over budget' }, ['alice']);
}
