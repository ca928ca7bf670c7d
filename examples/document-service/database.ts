import { PGlite } from '@electric-sql/pglite';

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

  private constructor(private readonly sql: PGlite) {}

  /** Carol owns the documents. Alice may read every second one and Bob every fifth. */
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
