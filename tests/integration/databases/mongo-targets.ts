// The rows in a real MongoDB, read through the driver and through Mongoose.
import { randomUUID } from 'node:crypto';
import mongoose from 'mongoose';
import { toMongo } from 'stream-authz/query';
import { inject } from 'vitest';
import { ROWS } from './rows.js';

export const { ObjectId, UUID } = mongoose.Types;

/** A Mongoose connection to a new database. Its `collection` is the driver's own. */
export function connectToMongo() {
  return mongoose.createConnection(inject('servers').mongo, { dbName: randomUUID() }).asPromise();
}

export async function openMongoTargets() {
  const connection = await connectToMongo();
  const docs = connection.db.collection('docs');
  await docs.insertMany(
    ROWS.map((row) => ({ ...row, keeper: row.keeper && ObjectId.createFromHexString(row.keeper) })),
  );
  const schema = new mongoose.Schema(
    {
      ...{ id: Number, owner: String, level: Number, big: BigInt, at: Date, open: Boolean },
      ...{ kind: String, folder: { name: String }, title: String, score: Number, keeper: ObjectId },
      ...{ tags: [String], ranks: [Number] },
      members: [{ user: String, rank: Number, teams: [{ name: String }] }],
    },
    { strictQuery: true },
  );
  const Doc = connection.model('Doc', schema);
  const and = { id: mongoose.trusted({ $gte: 0 }) };
  const projection = { id: 1 };
  const select = {
    mongo: (condition) =>
      docs.find(toMongo(condition, { and, bson: mongoose.Types }), { projection }).toArray(),
    mongoose: (condition) =>
      Doc.find(toMongo(condition, { and, model: Doc }), projection, {
        sanitizeFilter: true,
      }).lean(),
  };
  return { select, docs, close: () => connection.close() };
}
