import { readFile, rename, writeFile } from 'node:fs/promises';
import { join } from 'node:path';

export interface Doc {
  id: string;
  title: string;
  owner: string;
  readers: string[];
}

/** Files that stand in for the database which the nodes share. They take one writer at a time. */
export class Store {
  constructor(private readonly folder: string) {}

  /** Each user's rooms. */
  async rooms(): Promise<Map<string, string[]>> {
    return new Map(Object.entries((await this.read('rooms')) as Record<string, string[]>));
  }

  async documents(): Promise<Doc[]> {
    return (await this.read('documents')) as Doc[];
  }

  async unshare(id: string, reader: string): Promise<void> {
    const documents = await this.documents();
    const doc = documents.find((each) => each.id === id);
    if (doc) doc.readers = doc.readers.filter((name) => name !== reader);
    await this.write('documents', documents);
  }

  async write(name: string, data: unknown): Promise<void> {
    const next = join(this.folder, `next-${process.pid}.json`);
    await writeFile(next, JSON.stringify(data));
    await rename(next, join(this.folder, `${name}.json`));
  }

  private async read(name: string): Promise<unknown> {
    return JSON.parse(await readFile(join(this.folder, `${name}.json`), 'utf8'));
  }
}
