// A Postgres server and a Prisma client, for the tests that need them.
import { PGlite } from '@electric-sql/pglite';
import { PGLiteSocketServer } from '@electric-sql/pglite-socket';
import { folderOf, here, succeed } from './tools.ts';

const TABLES = `
  create table teams (id int primary key);
  create table users (id int primary key, name text constraint name_is_short check (length(name) < 9), team int);
  insert into teams values (1);
  insert into users values (1, 'ada', 1), (2, 'bob', 1);`;

const PRISMA_SCHEMA = `
  generator client {
    provider = "prisma-client-js"
    output = "client"
  }
  datasource db {
    provider = "postgresql"
  }
  model teams {
    id Int @id
    members users[]
  }
  model users {
    id Int @id
    name String
    team Int?
    group teams? @relation(fields: [team], references: [id])
  }`;

/** Starts a server with two users in it. Close its clients before you stop it. */
export async function startPostgres() {
  const db = await PGlite.create();
  await db.exec(TABLES);
  const server = new PGLiteSocketServer({ db, host: '127.0.0.1', port: 0, maxConnections: 9 });
  await server.start();
  async function stop() {
    await server.stop();
    await db.close();
  }
  return { url: `postgres://postgres@${server.getServerConn()}/postgres`, stop };
}

/** A folder of the given files, with a Prisma client for those tables in `client/`. */
export async function folderWithPrisma(t, files) {
  const cwd = folderOf(t, { ...files, 'schema.prisma': PRISMA_SCHEMA }, here('stacks'));
  // Generating a client needs no engine, so none is to be fetched.
  const env = { CHECKPOINT_DISABLE: '1', PRISMA_SCHEMA_ENGINE_BINARY: process.execPath };
  await succeed(here('stacks/node_modules/.bin/prisma'), ['generate'], { cwd, env });
  return cwd;
}
