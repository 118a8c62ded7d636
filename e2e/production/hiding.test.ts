// Under the production recipe, a real library's error keeps its reason, and does not repeat the data.
import assert from 'node:assert/strict';
import { createServer } from 'node:http';
import { test } from 'node:test';
import { codeInDocs } from '../../test/support/recipe.ts';
import { logOf } from '../support/production.ts';
import { serve } from '../support/tools.ts';

test("keeps the reason of real libraries' errors, and none of the data", async (t) => {
  const answer = JSON.stringify({ errors: [{ message: 'Not allowed', extensions: { code: 'DENIED' } }] });
  const headers = { 'content-type': 'application/json' };
  const address = await serve(
    t,
    createServer((_request, response) => response.writeHead(200, headers).end(answer)),
  );
  const program = `import { validateSync, IsEmail } from 'class-validator';
    import { request } from 'graphql-request';
    import Joi from 'joi';
    import mongoose from 'mongoose';
    import { EntityNotFoundError } from 'typeorm';
    import * as v from 'valibot';
    import * as yup from 'yup';
    import { z } from 'zod';
    const user = { email: 'tulip@mail.test', age: 'tulip' };
    const User = mongoose.model('User', new mongoose.Schema({ age: Number }));
    class Form { email = 'tulip'; }
    IsEmail()(Form.prototype, 'email');
    for (const work of [
      () => { throw new EntityNotFoundError('User', user); },
      () => request('${address}', 'query ($user: User) { save(user: $user) }', { user }),
      () => Joi.assert(user, Joi.object({ email: Joi.string(), age: Joi.number() })),
      () => new User(user).validate(),
      () => v.parse(v.object({ age: v.number() }), user),
      () => yup.object({ age: yup.number() }).validate(user),
      () => z.object({ age: z.number() }).parse(user),
      () => { throw new AggregateError(validateSync(new Form()), 'Bad form'); },
    ]) await logged(async () => await work())().catch(() => {});`;
  const reasons = [
    /^EntityNotFoundError: Could not find any entity of type "User" matching: .*"email": <text>/,
    /"message":"Not allowed".*"code":"DENIED".*"variables":\{"user":\{"email":<text>,"age":<text>\}/,
    /"age" \[1\]: <text>.*"age" must be a number$/,
    /Cast to Number failed for value <text> \(type string\) at path "age"/,
    /Expected number but received <text>$/,
    /age must be a `number` type/,
    /path: \['age'\], message: 'Invalid input: expected number, received string'/,
    /property: 'email', constraints: \{ isEmail: 'email must be an email' \}/,
  ];
  const entries = await logOf(t, program);
  for (const [index, reason] of reasons.entries()) assert.match(entries[index].error, reason);
  assert.doesNotMatch(JSON.stringify(entries), /tulip/);
});

test('Fastify prints no URL through `log`, with the setting from the docs', async (t) => {
  const linesWith = async (create) => {
    const program = `import Fastify, { LogController } from 'fastify';
      const { log } = recipe;
      ${create}
      app.addHook('onRequest', withRequestId).get('/fine', async (request) => request.log.info('mine') ?? 'ok');
      app.get('/broken', async () => null.id);
      for (const path of ['/fine', '/broken', '/missing']) await app.inject(path + '?code=tulip');
      await turn();`;
    return (await logOf(t, program)).map((entry) =>
      /tulip/.test(JSON.stringify(entry)) ? 'URL' : entry.msg,
    );
  };
  assert.ok((await linesWith('const app = Fastify({ loggerInstance: log });')).includes('URL'));
  assert.deepEqual(await linesWith(codeInDocs('loggerInstance')), [
    'mine',
    '≪ Request ended with status 500',
  ]);
});
