import { randomBytes } from 'node:crypto';
import { Injectable, NotFoundException } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { Subject, type Observable } from 'rxjs';
import { currentAuthentication, fromTarget, Guarded, PostAuthorize } from 'stream-authz';
import { readPage } from 'stream-authz/query';
import { postFilter } from 'stream-authz/rxjs';
import { restrict } from 'stream-authz/typeorm';
import { Repository } from 'typeorm';
import { DocumentsPolicy } from './documents.policy.js';
import { Document } from './entities/document.entity.js';
import { SharesService } from './shares.service.js';

export interface Page {
  items: Document[];
  next: string | undefined;
}

const columns = {
  owner: 'document.owner',
  readers: { table: 'share', on: { documentId: 'document.id' }, column: 'reader' },
};

@Injectable()
@Guarded()
export class DocumentsService {
  private readonly created = new Subject<Document>();
  /** A real service reads this from its configuration, so that cursors outlive a restart. */
  private readonly secret = randomBytes(32);

  constructor(
    @InjectRepository(Document) private readonly documents: Repository<Document>,
    private readonly shares: SharesService,
    readonly policy: DocumentsPolicy,
  ) {}

  @PostAuthorize(fromTarget((service: DocumentsService) => service.policy.canRead))
  async findOne(id: number): Promise<Document> {
    const document = await this.documents.findOneBy({ id });
    if (!document) throw new NotFoundException();
    return document;
  }

  findPage(cursor: string | undefined): Promise<Page> {
    return readPage(this.policy.canRead, {
      size: 20,
      after: cursor,
      secret: this.secret,
      keyOf: (document: Document) => document.id,
      read: ({ condition, after = 0, limit }) =>
        restrict(this.documents.createQueryBuilder('document'), condition, { columns })
          .where('document.id > :after', { after })
          .orderBy('document.id')
          .limit(limit)
          .getMany(),
    });
  }

  feed(): Observable<Document> {
    return this.created.pipe(postFilter(this.policy.canRead));
  }

  async create(title: string, readers: string[]): Promise<Document> {
    const document = await this.documents.save({ owner: currentAuthentication().name, title });
    await this.shares.share(document.id, readers);
    this.created.next(document);
    return document;
  }
}
