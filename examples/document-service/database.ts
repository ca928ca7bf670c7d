import { PGlite } from '@electric-sql/pglite';
import { toSql, type Condition } from 'stream-authz/query';

export interface Doc {
  id: number;
  owner: string;
  title: string;
}

const PAGE_SIZE = 500;

/** Documents and grants in an embedded Postgres. */
export class Database {
  /** How many permission queries have run. */
  grantQueries = 0;
  /** How many queries for pages have run, and how many rows they gave. */
  pageQueries = 0;
  rowsRead = 0;

  private constructor(private readonly sql: PGlite) {}

  /** Carol owns the documents. Alice may read every second one, Bob every fifth, and Dave every 200th. */
  static async open(documents: number): Promise<Database> {
    const sql = await PGlite.create();
    await sql.exec(`
      create table documents (id serial primary key, owner text not null, title text not null);
      create table grants (reader text, document int references documents, primary key (reader, document));
    `);
    await sql.query(
      `insert into documents (owner, title) select 'carol', 'Report ' || n from generate_series(1, $1::int) n`,
      [documents],
    );
    await sql.exec(`
      insert into grants select 'alice', id from documents where id % 2 = 0;
      insert into grants select 'bob', id from documents where id % 5 = 0;
      insert into grants select 'dave', id from documents where id % 200 = 0;
      analyze;
    `);
    return new Database(sql);
  }

  /** Which of these documents the reader was granted: one query, however many ids. */
  async readable(reader: string, ids: number[]): Promise<number[]> {
    this.grantQueries++;
    const { rows } = await this.sql.query<{ document: number }>(
      'select document from grants where reader = $1 and document = any($2)',
      [reader, ids],
    );
    return rows.map((row) => row.document);
  }

  async *documents(): AsyncGenerator<Doc> {
    for (let after: number | undefined = 0; after !== undefined;) {
      const page: { rows: Doc[] } = await this.sql.query<Doc>(
        'select id, owner, title from documents where id > $1 order by id limit $2',
        [after, PAGE_SIZE],
      );
      yield* page.rows;
      after = page.rows.at(-1)?.id;
    }
  }

  /** The documents past an id that meet the condition, if there is one. */
  async page(after: number, limit: number, condition?: Condition): Promise<Doc[]> {
    const { text, values } = condition
      ? toSql(condition, { columns: { owner: 'owner' }, firstParameter: 3 })
      : { text: 'true', values: [] };
    const { rows } = await this.sql.query<Doc>(
      `select id, owner, title from documents where id > $1 and ${text} order by id limit $2`,
      [after, limit, ...values],
    );
    this.pageQueries++;
    this.rowsRead += rows.length;
    return rows;
  }

  async insert(owner: string, title: string, readers: string[]): Promise<Doc> {
    const { rows } = await this.sql.query<Doc>(
      `with added as (insert into documents (owner, title) values ($1, $2) returning *),
            granted as (insert into grants select distinct unnest($3::text[]), id from added)
       select * from added`,
      [owner, title, readers],
    );
    return rows[0] as Doc;
  }

  close(): Promise<void> {
    return this.sql.close();
  }
}
