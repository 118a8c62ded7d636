// Validators' and databases' errors give their reason, and never the password that was sent.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { PGlite } from '@electric-sql/pglite';
import { PGLiteSocketServer } from '@electric-sql/pglite-socket';
import Ajv from 'ajv';
import { MinLength, validateSync } from 'class-validator';
import { execaSync } from 'execa';
import { body, validationResult } from 'express-validator';
import Joi from 'joi';
import mongoose from 'mongoose';
import { DataTypes, Op, Sequelize } from 'sequelize';
import * as yup from 'yup';
import { z } from 'zod';
import * as zodMini from 'zod/mini';
import * as zod3 from 'zod/v3';
import { formatValue } from '../funlog.ts';

const password = 'tulip42';

function assertReads(value, expected) {
  assert.equal(formatValue(value), expected);
  for (const truncateLength of [0, ...Array.from({ length: 60 }, (_, n) => 5 + n * 7)])
    assert.doesNotMatch(formatValue(value, { truncateLength }), /tul/);
}

function thrownBy(action) {
  try {
    action();
  } catch (error) {
    return error;
  }
}

test('class-validator', () => {
  class SignUp {
    password = password;
  }
  MinLength(8)(SignUp.prototype, 'password');
  assertReads(
    validateSync(new SignUp()),
    "[ValidationError { target: SignUp { password: *** }, value: ***, property: 'password', children: [], constraints: { minLength: 'password must be longer than or equal to 8 characters' } }]",
  );
});

test('express-validator', async () => {
  const request = { body: { user: { password } } };
  await body('user.password').isLength({ min: 8 }).run(request);
  assertReads(
    validationResult(request).array(),
    "[{ type: 'field', value: ***, msg: 'Invalid value', path: 'user.password', location: 'body' }]",
  );
});

test('Zod', () => {
  const input = { email: 'ada', password };
  const { error } = z
    .object({ email: z.email(), password: z.string().min(8).max(99) })
    .safeParse(input, { reportInput: true });
  assertReads(
    error,
    "ZodError { issues: [{ path: ['email'], message: 'Invalid email address' }, { path: ['password'], message: 'Too small: expected string to have >=8 characters' }] }",
  );
  assertReads(
    zod3.object({ age: zod3.number() }).safeParse(input).error,
    "ZodError { issues: [{ path: ['age'], message: 'Required' }] }",
  );
  assertReads(
    zodMini.object({ password: zodMini.number() }).safeParse(input).error,
    "$ZodError { issues: [{ path: ['password'], message: 'Invalid input: expected number, received string' }] }",
  );
});

test('Ajv, when verbose', async () => {
  const validate = new Ajv({ verbose: true }).compile({
    $async: true,
    type: 'object',
    properties: { password: { type: 'number' } },
  });
  assertReads(
    await validate({ password }).catch((error) => error),
    "ValidationError: validation failed { errors: [{ message: 'must be number', data: ***, instancePath: '/password', schemaPath: '#/properties/password/type', … 4 more }], validation: true, ajv: true }",
  );
});

test('Yup', () => {
  const schema = yup.object({ email: yup.string().required(), password: yup.string().min(8) });
  assertReads(
    thrownBy(() => schema.validateSync({ password }, { abortEarly: false })),
    "ValidationError: 2 errors occurred { errors: ['email is a required field', 'password must be at least 8 characters'] }",
  );
});

test('Mongoose', async () => {
  const User = mongoose.model('User', {
    email: { type: String, required: true },
    password: { type: String, validate: [() => false, 'weak'] },
  });
  assertReads(
    await new User({ password }).validate().catch((error) => error),
    "ValidationError: User validation failed: email: Path `email` is required., password: *** { errors: { email: ValidatorError: Path `email` is required. { kind: 'required' }, password: *** } }",
  );
});

test('messages that quote the input', async () => {
  const Account = mongoose.model('Account', { password: { type: String, minLength: 8 }, pwd: Number });
  const rejected = (fields) => new Account(fields).validate().catch((error) => error);
  const schema = yup.object({ email: yup.string().required(), password: yup.number() });
  const errors = [
    await rejected({ password }),
    await rejected({ pwd: password }),
    thrownBy(() => schema.validateSync({ password }, { abortEarly: false })),
    Joi.object({ password: Joi.string().pattern(/!/) }).validate({ password }).error,
  ];
  for (const error of errors) {
    assert.match(
      formatValue(error, { truncateLength: 0 }),
      /^(?!.*tul).*(shorter than|Cast to|be a `number`|fails to match)/s,
    );
  }
  assert.match(
    formatValue(thrownBy(() => yup.object({ age: yup.number() }).validateSync({ age: 'old' }))),
    /"old"/,
  );
});

test("a command's output", () => {
  const error = thrownBy(() =>
    execaSync(process.execPath, ['-e', 'console.log(process.env.P); process.exit(3)'], {
      env: { P: password },
    }),
  );
  error.message = 'failed';
  assert.match(
    formatValue(error, { truncateLength: 0 }),
    /^ExecaSyncError: failed \{(?!.*tul).* exitCode: 3/,
  );
});

test('Sequelize on Postgres', async (t) => {
  const db = await PGlite.create();
  const server = new PGLiteSocketServer({ db, host: '127.0.0.1', port: 0 });
  await server.start();
  const sequelize = new Sequelize(`postgres://postgres@${server.getServerConn()}/postgres`, {
    logging: false,
    pool: { max: 1 },
  });
  t.after(async () => {
    await sequelize.close();
    await server.stop();
    await db.close();
  });
  const columns = {
    email: { type: DataTypes.STRING, unique: true },
    password: { type: DataTypes.STRING, validate: { len: [8, 99] } },
  };
  const User = sequelize.define('User', columns, { timestamps: false });
  await sequelize.sync();
  const create = (password) => User.create({ email: 'ada@example.com', password }).catch((error) => error);
  await create(password.repeat(2));
  const duplicate = await create(password.repeat(2));
  assertReads(
    duplicate,
    "SequelizeUniqueConstraintError: Validation error { errors: [ValidationErrorItem { message: 'email must be unique', path: 'email', type: 'unique violation', value: 'ada@example.com', … 5 more }] }",
  );
  assert.match(formatValue(duplicate.parent), /code: '23505'.*table: 'Users', constraint: 'Users_email_key'/);
  assert.doesNotMatch(formatValue(duplicate.parent, { truncateLength: 0 }), /tul|INSERT/);
  assertReads(
    await create(password),
    "SequelizeValidationError: Validation error: Validation len on password failed { errors: [ValidationErrorItem { message: 'Validation len on password failed', path: 'password', … 8 more }] }",
  );
  assertReads(
    { where: { [Op.or]: [{ id: 1 }, { passwordHash: { [Op.eq]: password } }] } },
    '{ where: { Symbol(or): [{ id: 1 }, { passwordHash: *** }] } }',
  );
});
