import {
  Body,
  Controller,
  Get,
  Param,
  ParseIntPipe,
  Post,
  Query,
  Sse,
  BadRequestException,
  type MessageEvent,
} from '@nestjs/common';
import { map, type Observable } from 'rxjs';
import { isAuthenticated } from 'stream-authz';
import { Authorize } from 'stream-authz/nestjs';
import { DocumentsService, type Page } from './documents.service.js';
import type { Document } from './entities/document.entity.js';

const isText = (value: unknown): value is string => typeof value === 'string' && value !== '';

@Controller('documents')
@Authorize(isAuthenticated())
export class DocumentsController {
  constructor(private readonly documents: DocumentsService) {}

  @Get()
  findPage(@Query('after') after?: string): Promise<Page> {
    return this.documents.findPage(after);
  }

  @Sse('feed')
  feed(): Observable<MessageEvent> {
    return this.documents.feed().pipe(map((data) => ({ data })));
  }

  @Get(':id')
  findOne(@Param('id', ParseIntPipe) id: number): Promise<Document> {
    return this.documents.findOne(id);
  }

  @Post()
  create(@Body('title') title: unknown, @Body('readers') readers: unknown = []): Promise<Document> {
    if (!isText(title) || !Array.isArray(readers) || !readers.every(isText))
      throw new BadRequestException('Give a title, and readers as a list of names.');
    return this.documents.create(title, readers);
  }
}
