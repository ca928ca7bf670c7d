import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { DocumentsController } from './documents.controller.js';
import { DocumentsPolicy } from './documents.policy.js';
import { DocumentsService } from './documents.service.js';
import { Document } from './entities/document.entity.js';
import { Share } from './entities/share.entity.js';
import { SharesService } from './shares.service.js';

@Module({
  imports: [TypeOrmModule.forFeature([Document, Share])],
  controllers: [DocumentsController],
  providers: [DocumentsPolicy, DocumentsService, SharesService],
})
export class DocumentsModule {}
