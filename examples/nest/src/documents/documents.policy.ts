import { Injectable } from '@nestjs/common';
import { anyOf, bulkByKey, named, type Rule } from 'stream-authz';
import { narrowed, where } from 'stream-authz/query';
import type { Document } from './entities/document.entity.js';
import { SharesService } from './shares.service.js';

/** The one rule of the method, the paged list and the feed. */
@Injectable()
export class DocumentsPolicy {
  readonly canRead: Rule<Document>;

  constructor(shares: SharesService) {
    const isShared = bulkByKey(
      (document: Document) => document.id,
      (ids, { authentication }) => shares.sharedWith(authentication.name, ids),
    );
    this.canRead = anyOf(
      named(
        'is the owner',
        where<Document>(({ name }) => ({ owner: name })),
      ),
      narrowed(named('was shared', isShared), ({ name }) => ({ readers: { $contains: name } })),
    );
  }
}
