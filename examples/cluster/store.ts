import type pg from 'pg';
import { concatMap, mergeAll, Subject, type Observable } from 'rxjs';

export interface Doc {
  id: string;
  title: string;
  owner: string;
  readers: string[];
}

/** Alice has two sessions and Bob has one. She has shared her plan with him. */
export const TABLES = `
  drop table if exists sessions, documents, readers;
  create table sessions (id text primary key, name text not null);
  create table documents (id text primary key, title text not null, owner text not null);
  create table readers (document text, name text, primary key (name, document));
  insert into sessions values ('laptop', 'alice'), ('phone', 'alice'), ('desk', 'bob');
  insert into documents values ('plan', 'Plan', 'alice');
  insert into readers values ('plan', 'alice'), ('plan', 'bob');`;

/** The PostgreSQL database that the nodes share. */
export class Store {
  constructor(private readonly pool: pg.Pool) {}

  async nameOf(session: string): Promise<string | undefined> {
    const sql = 'select name from sessions where id = $1';
    return (await this.pool.query<{ name: string }>(sql, [session])).rows[0]?.name;
  }

  async endSession(session: string): Promise<void> {
    await this.pool.query('delete from sessions where id = $1', [session]);
  }

  /** The documents with these ids, or else all of them. */
  async documents(ids?: unknown[]): Promise<Doc[]> {
    const sql = `select *, array(select name from readers where document = id) as readers
                 from documents where $1::text[] is null or id = any($1) order by id`;
    return (await this.pool.query<Doc>(sql, [ids])).rows;
  }

  /** Each document as it is renamed, on any node. docs/change-feeds.md shows how to reconnect. */
  async changes(): Promise<Observable<Doc>> {
    const [client, ids] = [await this.pool.connect(), new Subject<string | undefined>()];
    client.on('notification', ({ payload }) => {
      ids.next(payload);
    });
    await client.query('listen renamed');
    return ids.pipe(
      concatMap((id) => this.documents([id])),
      mergeAll(),
    );
  }

  async rename(id: string, title: string): Promise<void> {
    const sql = "update documents set title = $2 where id = $1 returning pg_notify('renamed', id)";
    await this.pool.query(sql, [id, title]);
  }

  /** For each name, whether that user may read the document at the same position. */
  async mayRead(names: string[], ids: string[]): Promise<boolean[]> {
    const { rows } = await this.pool.query<{ found: boolean }>(
      `select exists (select from readers r where r.name = asked.name and r.document = asked.id) as found
       from unnest($1::text[], $2::text[]) with ordinality asked (name, id, position) order by position`,
      [names, ids],
    );
    return rows.map(({ found }) => found);
  }

  async unshare(id: string, reader: string): Promise<void> {
    await this.pool.query('delete from readers where document = $1 and name = $2', [id, reader]);
  }
}
