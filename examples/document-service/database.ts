import { PGlite } from '@electric-sql/pglite';
import { Subject } from 'rxjs';
import { toSql, type Condition } from 'stream-authz/query';

export interface Doc {
  id: number;
  owner: string;
  title: string;
  /** Only the owner may see these. */
  notes: string;
}

/** A document as it is now, or as it was before its deletion. */
export interface Change extends Doc {
  /** With these, `fanOut` finds those with whom it is shared. */
  readers?: string[];
  deleted?: true;
}

const COLUMNS = 'id, owner, title, notes';

/** Where the fields that the rules test are stored. */
const FIELDS = {
  owner: 'owner',
  readers: { table: 'grants', on: { document: 'documents.id' }, column: 'reader' },
};

const PAGE_SIZE = 500;

const TABLES = `
  create table documents (
    id serial primary key, owner text not null, title text not null,
    notes text not null default '', archived boolean not null default false);
  create index on documents (id) where not archived;
  create table grants (
    reader text, document int references documents on delete cascade, primary key (reader, document));
  create index on grants (document);`;

// The row can be the payload here because it is short, holds only text and integers, and is written
// once in a transaction. Otherwise send the id, as docs/change-feeds.md does.
const TRIGGERS = `
  create function tell_of_document() returns trigger language plpgsql as $$ begin
    perform pg_notify('documents', ((case when tg_op = 'DELETE'
      then to_jsonb(old) || '{"deleted": true}' else to_jsonb(new) end - 'archived')
      || jsonb_build_object('readers', array(select reader from grants where document = new.id)))::text);
    return null;
  end $$;
  create function tell_of_grant() returns trigger language plpgsql as $$ begin
    perform pg_notify('grants', coalesce(new.reader, old.reader));
    return null;
  end $$;
  create trigger changed after insert or update or delete on documents
    for each row execute function tell_of_document();
  create trigger changed after insert or delete on grants
    for each row execute function tell_of_grant();`;

/** Documents and grants in an embedded Postgres. */
export class Database {
  /** How many permission queries have run. */
  grantQueries = 0;
  /** How many queries for pages have run, and how many rows they gave. */
  pageQueries = 0;
  rowsRead = 0;

  /** What Postgres tells of: each changed document, and each user whose grants have changed. */
  readonly changes = new Subject<Change>();
  readonly regranted = new Subject<string>();

  private constructor(private readonly sql: PGlite) {}

  /** Carol owns an archive of documents. Alice may read every second one, Bob every fifth, and Dave every 200th. */
  static async open(documents: number): Promise<Database> {
    const sql = await PGlite.create();
    await sql.exec(TABLES);
    await sql.query(
      `insert into documents (owner, title, archived) select 'carol', 'Report ' || n, true from generate_series(1, $1::int) n`,
      [documents],
    );
    await sql.exec(`
      insert into grants select 'alice', id from documents where id % 2 = 0;
      insert into grants select 'bob', id from documents where id % 5 = 0;
      insert into grants select 'dave', id from documents where id % 200 = 0;
      analyze;
    `);
    await sql.exec(TRIGGERS);
    const database = new Database(sql);
    await sql.listen('documents', (row) => {
      database.changes.next(JSON.parse(row) as Change);
    });
    await sql.listen('grants', (reader) => {
      database.regranted.next(reader);
    });
    return database;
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
        `select ${COLUMNS} from documents where id > $1 order by id limit $2`,
        [after, PAGE_SIZE],
      );
      yield* page.rows;
      after = page.rows.at(-1)?.id;
    }
  }

  /** The documents past an id that meet the condition, if there is one. */
  async page(after: number, limit: number, condition?: Condition): Promise<Doc[]> {
    const { text, values } = condition
      ? toSql(condition, { dialect: 'postgres', columns: FIELDS, firstParameter: 3 })
      : { text: 'true', values: [] };
    const { rows } = await this.sql.query<Doc>(
      `select ${COLUMNS} from documents where id > $1 and ${text} order by id limit $2`,
      [after, limit, ...values],
    );
    this.pageQueries++;
    this.rowsRead += rows.length;
    return rows;
  }

  /** The documents outside the archive that meet the condition. */
  async current(condition: Condition): Promise<Doc[]> {
    const { text, values } = toSql(condition, { dialect: 'postgres', columns: FIELDS });
    const sql = `select ${COLUMNS} from documents where not archived and ${text} order by id`;
    return (await this.sql.query<Doc>(sql, values)).rows;
  }

  /** Who owns a document outside the archive. */
  async ownerOf(id: number): Promise<string | undefined> {
    const sql = 'select owner from documents where id = $1::numeric and not archived';
    return (await this.sql.query<Doc>(sql, [id])).rows[0]?.owner;
  }

  async insert({ owner, title, notes }: Omit<Doc, 'id'>, readers: string[]): Promise<Doc> {
    const { rows } = await this.sql.query<Doc>(
      `with added as (insert into documents (owner, title, notes) values ($1, $2, $3) returning ${COLUMNS}),
            granted as (insert into grants select distinct unnest($4::text[]), id from added)
       select * from added`,
      [owner, title, notes, readers],
    );
    return rows[0] as Doc;
  }

  async rename(id: number, title: string): Promise<void> {
    await this.sql.query('update documents set title = $2 where id = $1', [id, title]);
  }

  async remove(id: number): Promise<void> {
    await this.sql.query('delete from documents where id = $1', [id]);
  }

  async grant(id: number, reader: string): Promise<void> {
    await this.sql.query('insert into grants values ($2, $1) on conflict do nothing', [id, reader]);
  }

  async revoke(id: number, reader: string): Promise<void> {
    await this.sql.query('delete from grants where document = $1 and reader = $2', [id, reader]);
  }

  close(): Promise<void> {
    return this.sql.close();
  }
}
