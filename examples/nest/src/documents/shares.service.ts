import { Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { In, Repository } from 'typeorm';
import { Share } from './entities/share.entity.js';

/** The backend that the rule asks. */
@Injectable()
export class SharesService {
  constructor(@InjectRepository(Share) private readonly shares: Repository<Share>) {}

  /** Which of these documents were shared with the reader: one query, however many ids. */
  async sharedWith(reader: string, ids: number[]): Promise<number[]> {
    const found = await this.shares.findBy({ reader, documentId: In(ids) });
    return found.map(({ documentId }) => documentId);
  }

  async share(documentId: number, readers: string[]): Promise<void> {
    await this.shares.save(readers.map((reader) => ({ reader, documentId })));
  }
}
