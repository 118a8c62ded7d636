// Database servers and a Prisma client, for the tests that need them.
import { once } from 'node:events';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { PGlite } from '@electric-sql/pglite';
import { PGLiteSocketServer } from '@electric-sql/pglite-socket';
import mysql from 'mysql2/promise';
import { folderOf, here, launch, succeed } from './tools.ts';

const ACCOUNTS = `create table accounts (
  id int primary key, email varchar(99) not null unique, note text not null, age int,
  constraint age_is_real check (age < 150))`;

const TABLES = `
  ${ACCOUNTS};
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
  model accounts {
    id Int @id
    email String @unique
    note String
    age Int?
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

/** Starts Debian's MySQL server, MariaDB, until the test ends. Returns the settings for a connection. */
export async function startMysql(t, program) {
  let server = null;
  // This must come before the folder's own clean-up, so that the server has stopped by then.
  t.after(() => server?.child.kill('SIGKILL') && once(server.child, 'close'));
  const cwd = folderOf(t, {});
  const socketPath = join(cwd, 'socket');
  const flags = [
    '--no-defaults',
    '--skip-grant-tables',
    '--skip-networking',
    `--user=${userInfo().username}`,
  ];
  server = launch(t, program, [...flags, `--datadir=${cwd}`, `--socket=${socketPath}`], { cwd });
  await server.until(/ready for connections/);
  const connection = await mysql.createConnection({ socketPath, user: 'root', multipleStatements: true });
  await connection.query(`create database shop; use shop; ${ACCOUNTS}`);
  await connection.end();
  return { socketPath, user: 'root', database: 'shop' };
}

/** A folder of the given files, with a Prisma client for those tables in `client/`. */
export async function folderWithPrisma(t, files) {
  const cwd = folderOf(t, { ...files, 'schema.prisma': PRISMA_SCHEMA }, here('stacks'));
  // Generating a client needs no engine, so none is to be fetched.
  const env = { CHECKPOINT_DISABLE: '1', PRISMA_SCHEMA_ENGINE_BINARY: process.execPath };
  await succeed(here('stacks/node_modules/.bin/prisma'), ['generate'], { cwd, env });
  return cwd;
}
