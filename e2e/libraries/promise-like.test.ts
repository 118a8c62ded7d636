// followPromiseLike on real commands, queries and SDK calls, under one wrapper and under two.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { after, describe, test } from 'node:test';
import Bluebird from 'bluebird';
import { sql } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import { execa } from 'execa';
import Fastify from 'fastify';
import knex from 'knex';
import mongoose from 'mongoose';
import OpenAI from 'openai';
import { x } from 'tinyexec';
import { $ } from 'zx';
import { logTallies } from '../../funlog.ts';
import { assertLines, lines, nextTurn, spend } from '../../test/support/harness.ts';
import { figures } from '../../test/support/tallying.ts';
import { folderWithPrisma, startPostgres } from '../support/databases.ts';
import { log, STACKS } from '../support/following.ts';

/** The queries and requests that have been sent. */
const sent = [];
const cleanUps = [];
after(async () => {
  for (const cleanUp of cleanUps.reverse()) await cleanUp();
});

const postgres = await startPostgres();
const folder = await folderWithPrisma(
  { after: (cleanUp) => cleanUps.push(cleanUp) },
  { 'main.js': "export { PrismaPg } from '@prisma/adapter-pg'; export * from './client/index.js';" },
);
const { PrismaClient, PrismaPg } = await import(join(folder, 'main.js'));
const prisma = new PrismaClient({
  adapter: new PrismaPg({ connectionString: postgres.url, max: 1 }),
  log: [{ emit: 'event', level: 'query' }],
});
prisma.$on('query', ({ query }) => sent.push(query));
const db = drizzle(postgres.url, { logger: { logQuery: (query) => sent.push(query) } });
const builder = knex({ client: 'pg', connection: postgres.url }).on('query', (query) => sent.push(query.sql));
cleanUps.push(postgres.stop, () => Promise.all([prisma.$disconnect(), db.$client.end(), builder.destroy()]));

async function fetch(url) {
  sent.push(url);
  await nextTurn();
  return Response.json({ id: 'small' }, { status: url.endsWith('small') ? 200 : 404 });
}
const openai = new OpenAI({ apiKey: 'k', baseURL: 'http://127.0.0.1', fetch });

/** For each library: work that succeeds or fails, and how to find `small` in its result. */
const libraries = {
  execa: [(ok) => execa('sh', ['-c', `echo small; exit ${ok ? 0 : 3}`]), ({ stdout }) => stdout],
  zx: [(ok) => $({ quiet: true })`echo small; exit ${ok ? 0 : 3}`, ({ stdout }) => stdout.trim()],
  tinyexec: [
    (ok) => x('sh', ['-c', `printf small; exit ${ok ? 0 : 3}`], { throwOnError: true }),
    ({ stdout }) => stdout,
  ],
  Prisma: [
    (ok) => prisma.users.findUniqueOrThrow({ where: { id: ok ? 1 : 9 } }),
    ({ name }) => name.replace('ada', 'small'),
  ],
  Drizzle: [
    (ok) => db.select({ size: sql`'small'` }).from(sql.raw(ok ? 'users' : 'none')),
    ([{ size }]) => size,
  ],
  Knex: [(ok) => builder(ok ? 'users' : 'none').select(builder.raw("'small' as size")), ([{ size }]) => size],
  OpenAI: [(ok) => openai.models.retrieve(ok ? 'small' : 'none'), ({ id }) => id],
};

const MARKED = '⏱ Call to load took 0ns (not awaited)';

/** Moves the clock once the work has begun, and before it can end. */
function slowly(promise) {
  void Promise.resolve()
    .then()
    .then()
    .then(() => spend(300));
  return promise;
}

for (const [title, wrap] of Object.entries(STACKS)) {
  describe(`under ${title}`, () => {
    for (const [name, [make, read]] of Object.entries(libraries)) {
      test(`${name} is timed to its end, and sends as much as unwrapped`, async () => {
        const uses = [
          async (work) => await work,
          async (work) => work,
          // The `then` of zx returns its own class, so only a call with both callbacks is followed.
          (work) => work.then((value) => value, name === 'zx' ? assert.fail : undefined),
        ];
        sent.length = 0;
        await make(true);
        const unwrapped = sent.splice(0);
        for (const use of uses) {
          assert.equal(read(await slowly(use(wrap(make)(true)))), 'small');
          assertLines('⏱ Call to load took 300ms');
          assert.deepEqual(sent.splice(0), unwrapped);
        }
      });

      test(`${name}'s failure is logged and counted, and keeps its async callers`, async () => {
        async function service(load) {
          await slowly(load(false));
        }
        const callersOf = async (load) =>
          (await service(load).catch((error) => error)).stack.match(/async service/g);
        const unwrapped = await callersOf(make);
        assert.deepEqual(await callersOf(wrap(make)), unwrapped);
        assert.equal(lines.length, 1);
        assert.match(lines[0], /^≪ Exception: load took 300ms: /);
        assert.deepEqual(figures('calls', 'errors'), wrap === log ? [] : [[1, 1]]);
      });

      test(`${name}'s object has the same keys and then afterwards`, async () => {
        const look = (work) => [
          Object.getOwnPropertyDescriptor(work, 'then'),
          work.then,
          Reflect.ownKeys(work),
        ];
        const work = make(true);
        const before = look(work);
        assert.equal(wrap(() => work)(), work);
        await Promise.resolve().then().then();
        assert.deepEqual(look(work), before);
        await wrap(() => work)();
        assert.deepEqual(look(work).slice(0, 2), before.slice(0, 2));
      });
    }

    test('a query that nobody awaits is never sent', async () => {
      sent.length = 0;
      for (const name of ['Prisma', 'Drizzle', 'Knex']) wrap(libraries[name][0])(true);
      await builder.raw('select 1');
      assert.deepEqual(sent, ['select 1']);
      assertLines(MARKED, MARKED, MARKED);
    });

    test('a Knex builder can be extended, and runs again at each await', async () => {
      sent.length = 0;
      const users = wrap(() => builder('users'))().where({ id: 2 });
      assert.deepEqual([(await slowly(users))[0].name, (await users).length, sent.length], ['bob', 1, 2]);
      assertLines('⏱ Call to load took 300ms');
    });

    const find = wrap((id) => prisma.users.findUnique({ where: { id } }));

    test('Prisma still batches findUnique', async () => {
      sent.length = 0;
      const users = await slowly(Promise.all([find(1), find(2)]));
      assert.deepEqual([users.map(({ name }) => name), sent.length], [['ada', 'bob'], 1]);
      assertLines('⏱ Call to load took 300ms', '⏱ Call to load took 300ms');
    });

    test("Prisma's $transaction, fluent API and catch work, and are marked", async () => {
      const create = wrap((id) => prisma.users.create({ data: { id, name: 'eve' } }));
      await assert.rejects(prisma.$transaction([create(3), create(1)]), { code: 'P2002' });
      assert.deepEqual([await find(3).catch(), await find(1).group()], [null, { id: 1 }]);
      assertLines(MARKED, MARKED, MARKED, MARKED);
    });

    test("OpenAI's withResponse and Mongoose's exec work, and are marked", async (t) => {
      const { data, response } = await wrap(libraries.OpenAI[0])(true).withResponse();
      const User = new mongoose.Mongoose().model('User', {}, 'users');
      const count = t.mock.method(User.collection, 'countDocuments', async () => 2);
      const countUsers = wrap(() => User.countDocuments());
      assert.deepEqual(
        [data.id, response.status, await countUsers().exec(), await countUsers()],
        ['small', 200, 2, 2],
      );
      assert.equal(count.mock.callCount(), 2);
      assertLines(MARKED, MARKED, '⏱ Call to load took 0ns');
    });

    test("Bluebird's then still gives a Bluebird promise, and with one callback is marked", async () => {
      const list = wrap(() => Bluebird.resolve([1, 2]));
      assert.deepEqual(
        await slowly(
          list()
            .then((all) => all)
            .map((n) => n * 2),
        ),
        [2, 4],
      );
      assertLines(MARKED);
    });

    test("a helper that returns Fastify's reply gets no mark and no note", async (t) => {
      const refuse = wrap((reply) => reply.code(403).send('no'));
      const app = Fastify().get('/', (_request, reply) => void refuse(reply));
      t.after(() => app.close());
      assert.equal((await app.inject('/')).statusCode, 403);
      assertLines('⏱ Call to load took 0ns');
      logTallies();
      assert.doesNotMatch(lines.join(), /note/);
    });

    test("Fastify's response is the same", async (t) => {
      const handlers = {
        sent: (_request, reply) => reply.code(201).send('now'),
        later(_request, reply) {
          setImmediate(() => reply.code(spend(300) ?? 202).send('later'));
          return reply;
        },
      };
      const app = Fastify();
      t.after(() => app.close());
      for (const [path, handler] of Object.entries(handlers)) app.get(`/${path}`, wrap(handler));
      const answers = [await app.inject('/sent'), await app.inject('/later')];
      await nextTurn();
      assert.deepEqual(
        answers.map(({ statusCode, body }) => `${statusCode} ${body}`),
        ['201 now', '202 later'],
      );
      assertLines('⏱ Call to load took 0ns', '⏱ Call to load took 300ms');
    });
  });
}
