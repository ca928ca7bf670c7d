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
    { strictQuery: 'throw' },
  );
  const Doc = connection.model('Doc', schema);
  const nested = (condition, options) => ({
    $and: [{ id: { $gte: 0 } }, toMongo(condition, options)],
  });
  const projection = { id: 1 };
  const select = {
    mongo: (condition) => docs.find(nested(condition), { projection }).toArray(),
    'mongo with bson': (condition) =>
      docs.find(nested(condition, { bson: mongoose.Types }), { projection }).toArray(),
    mongoose: (condition) => Doc.find(nested(condition), projection).lean(),
  };
  return { select, docs, close: () => connection.close() };
}
