// Validators' and databases' errors give their reason, and never the password that was sent.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import Ajv from 'ajv';
import { MinLength, ValidateNested, validateSync } from 'class-validator';
import { sql } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import { execaSync } from 'execa';
import { body, validationResult } from 'express-validator';
import Joi from 'joi';
import mongoose from 'mongoose';
import { DataTypes, Op, Sequelize } from 'sequelize';
import * as v from 'valibot';
import * as yup from 'yup';
import { z } from 'zod';
import * as zodMini from 'zod/mini';
import * as zod3 from 'zod/v3';
import { formatValue, logCalls } from '../../funlog.ts';
import { assertFits, firstOf, like } from '../../test/support/cuts.ts';
import { startPostgres } from '../support/databases.ts';

const password = 'tulip42';

function assertReads(value, expected) {
  assert.equal(formatValue(value), expected);
  assertHidesPassword(value);
}

function assertHidesPassword(value) {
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

function entryFor(error) {
  const entries = [];
  const fail = () => {
    throw error;
  };
  thrownBy(logCalls(fail, { showErrorsOnly: true, logEntry: (entry) => entries.push(entry) }));
  return entries[0];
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

test("a Zod error's stack has its name and its frames, and not the input in its message", () => {
  const many = Array(50).fill(password);
  const errors = [
    thrownBy(() => zod3.enum(['a']).parse(password)),
    thrownBy(() => zod3.array(zod3.enum(['a'])).parse(many)),
    thrownBy(() => z.number().parse(password, { reportInput: true })),
    thrownBy(() => z.array(z.number()).parse(many, { reportInput: true })),
  ];
  for (const error of errors) {
    assert.match(error.stack, /tulip42/);
    assert.equal(entryFor(error).stack, `ZodError${error.stack.slice(error.stack.indexOf('\n    at '))}`);
  }
});

test('a Zod error that has been given a status and a code', () => {
  for (const zod of [z, zod3]) {
    const { error } = zod.string().min(8, 'short').safeParse(password);
    assertReads(
      Object.assign(error, { status: 400, code: 'INVALID' }),
      "ZodError { code: 'INVALID', status: 400, issues: [{ path: [], message: 'short' }] }",
    );
  }
});

describe("an app's own error shows no input from the findings in its errors, whatever the field is called", () => {
  const input = { pin: password };
  const assertFindings = (errors, text) =>
    assertReads(Object.assign(new Error('Invalid'), { errors }), `Error: Invalid { errors: ${text} }`);

  test('Zod', () => {
    assertFindings(
      z.object({ pin: z.string().min(8, 'short') }).safeParse(input, { reportInput: true }).error.issues,
      "[{ path: ['pin'], message: 'short' }]",
    );
    assertFindings(
      zod3.object({ pin: zod3.enum(['a']) }).safeParse(input).error.issues,
      "[{ path: ['pin'], message: 'Invalid enum value. Expected \\'a\\', received ***' }]",
    );
  });

  test('Joi', () =>
    assertFindings(
      Joi.object({ pin: Joi.string().pattern(/!/) }).validate(input).error.details,
      `[{ path: ['pin'], message: '"pin" with value *** fails to match the required pattern: /!/' }]`,
    ));

  test('Valibot', () =>
    assertFindings(
      v.safeParse(v.object({ user: v.object({ pin: v.number() }) }), { user: input }).issues,
      "[{ path: [{ key: 'user' }, { key: 'pin' }], message: 'Invalid type: Expected number but received ***' }]",
    ));

  test('Ajv, when verbose', () => {
    const validate = new Ajv({ verbose: true }).compile({ type: 'object', required: ['id'] });
    validate(input);
    assertFindings(validate.errors, "[{ message: 'must have required property \\'id\\'' }]");
  });

  test('express-validator', async () => {
    const request = { body: input };
    await body('pin').isInt().run(request);
    const shown = "{ path: 'pin', msg: 'Invalid value' }";
    assertFindings(validationResult(request).array(), `[${shown}]`);
    assertFindings(validationResult(request).mapped(), `{ pin: ${shown} }`);
  });

  test('class-validator', () => {
    class Card {
      pin = password;
    }
    class Order {
      card = new Card();
    }
    MinLength(8, { message: 'short' })(Card.prototype, 'pin');
    ValidateNested()(Order.prototype, 'card');
    assertFindings(
      validateSync(new Order()),
      "[{ property: 'card', children: [{ property: 'pin', constraints: { minLength: 'short' } }] }]",
    );
  });
});

test('Ajv, when verbose', async () => {
  const validate = new Ajv({ verbose: true }).compile({
    $async: true,
    type: 'object',
    properties: { password: { type: 'number' } },
  });
  assertReads(
    await validate({ password }).catch((error) => error),
    "ValidationError: validation failed { errors: [{ instancePath: '/password', message: 'must be number' }], validation: true, ajv: true }",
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

test('an error for three missing fields keeps its whole message', async () => {
  const columns = (column) => ({ email: column, firstName: column, city: column });
  const Lead = mongoose.model('Lead', columns({ type: String, required: true }));
  const User = new Sequelize({ dialect: 'postgres' }).define(
    'User',
    columns({ type: DataTypes.STRING, allowNull: false }),
  );
  for (const record of [new Lead(), User.build()]) {
    const error = await record.validate().catch((error) => error);
    const head = `${error.name}: ${error.message.replaceAll('\n', '\\n')}`;
    assert.ok(head.length > 140);
    assert.equal(formatValue(error).slice(0, head.length), head);
  }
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
  const Trip = mongoose.model('Trip', { passengers: Number });
  assert.match(
    formatValue(new Trip({ passengers: 'abc' }).validateSync()),
    /for value "abc" .* "passengers"/,
  );
});

test('Joi.assert, which copies the whole input into its message', () => {
  const error = thrownBy(() =>
    Joi.assert({ password }, Joi.object({ password: Joi.string().min(8).alphanum() })),
  );
  assert.match(error.message, /tulip42/);
  assertReads(
    error,
    'ValidationError: {\\n  "password" [1]: ***\\n}\\n\\n[1] "password" length must be at least 8 characters long',
  );
  const schema = Joi.object({ user: { password: Joi.string().min(8).uppercase().strict() } });
  const twice = thrownBy(() => Joi.assert({ user: { password } }, schema, { abortEarly: false }));
  for (const each of [error, twice]) {
    const { stack } = entryFor(each);
    for (const text of [stack, formatValue(each), formatValue(each.message)])
      assert.match(text, /^(?!.*tul).*"password" [^:]+: \*\*\*/s);
    assert.match(stack, /"password" \[1(, 2)?\]: \*\*\*\n/);
  }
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

test('Drizzle on Postgres', async (t) => {
  const postgres = await startPostgres();
  const db = drizzle(postgres.url);
  t.after(() => db.$client.end().then(postgres.stop));
  const error = await db.execute(sql`update users set name = ${`ada\n${password}`}`).catch((error) => error);
  assertFits(
    formatValue(error),
    200,
    like`DrizzleQueryError: Failed query: update users set name = $1\\nparams: *** { cause: error: new row for relation "users" violates check constraint "name_is_short" { ${firstOf(["code: '23514'", /\w+: '\w+'/], 1, 4)} } }`,
  );
  assertHidesPassword(error);
  const causeFrames = error.cause.stack.slice(error.cause.stack.indexOf('\n'));
  assert.equal(
    entryFor(error).stack,
    `${error.stack.replace(`ada\n${password}`, '***')}\nCaused by: error${causeFrames}`,
  );
});

test('Sequelize on Postgres', async (t) => {
  const postgres = await startPostgres();
  const sequelize = new Sequelize(postgres.url, { logging: false, pool: { max: 1 } });
  t.after(async () => {
    await sequelize.close();
    await postgres.stop();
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
    "SequelizeUniqueConstraintError: Validation error { errors: [{ path: 'email', message: 'email must be unique' }] }",
  );
  assert.match(formatValue(duplicate.parent), /code: '23505'.*table: 'Users', constraint: 'Users_email_key'/);
  assert.doesNotMatch(formatValue(duplicate.parent, { truncateLength: 0 }), /tul|INSERT/);
  assertReads(
    await create(password),
    "SequelizeValidationError: Validation error: Validation len on password failed { errors: [{ path: 'password', message: 'Validation len on password failed' }] }",
  );
  assertReads(
    { where: { [Op.or]: [{ id: 1 }, { passwordHash: { [Op.eq]: password } }] } },
    '{ where: { Symbol(or): [{ id: 1 }, { passwordHash: *** }] } }',
  );
});
