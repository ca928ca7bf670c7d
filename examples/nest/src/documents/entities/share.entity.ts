import { Entity, PrimaryColumn } from 'typeorm';

/** Lets one user read one document. */
@Entity()
export class Share {
  @PrimaryColumn()
  reader!: string;

  @PrimaryColumn()
  documentId!: number;
}
