import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { StreamAuthzModule } from 'stream-authz/nestjs';
import { authenticate } from './authenticate.js';
import { DocumentsModule } from './documents/documents.module.js';

@Module({
  imports: [
    TypeOrmModule.forRoot({
      type: 'better-sqlite3',
      database: ':memory:',
      autoLoadEntities: true,
      synchronize: true,
    }),
    StreamAuthzModule.forRoot({ authenticate }),
    DocumentsModule,
  ],
})
export class AppModule {}
