// Each logger is set to `info`, and writes `level message` into `lines`.
import assert from 'node:assert/strict';
import { Console } from 'node:console';
import { Writable } from 'node:stream';
import { test } from 'node:test';
import { ConsoleLogger, Logger } from '@nestjs/common';
import { createConsola } from 'consola';
import loglevel from 'loglevel';
import pino from 'pino';
import winston from 'winston';
import { configure, logCalls } from '../../funlog.ts';
import { assertLines, lines, nextTurn } from '../../test/support/harness.ts';

const take = (level, message) => lines.push(`${level === 'log' ? 'info' : level} ${message}`);
const streamTo = (use, objectMode = false) =>
  new Writable({ objectMode, decodeStrings: false, write: (chunk, _, done) => use(chunk) && done() });

const makePino = () =>
  pino(
    { formatters: { level: (level) => ({ level }) } },
    { write: (json) => take(JSON.parse(json).level, JSON.parse(json).msg) },
  );
const makeWinston = () =>
  winston.createLogger({
    transports: new winston.transports.Stream({
      stream: streamTo((info) => take(info.level, info.message), true),
    }),
  });
class NestOutput extends ConsoleLogger {
  printMessages([message], _context, level) {
    take(level, message);
  }
}
const makeNestOutput = () => new NestOutput({ logLevels: ['log', 'warn', 'error'] });

const loggers = {
  pino: makePino,
  'a pino child': () => makePino().child({ request: 1 }),
  winston: makeWinston,
  'a winston child': () => makeWinston().child({ request: 1 }),
  'consola, tagged': () =>
    createConsola({ level: 3, reporters: [{ log: ({ type, args }) => take(type, args) }] }).withTag('cart'),
  loglevel() {
    const logger = loglevel.getLogger('cart');
    logger.methodFactory = (level) => (message) => take(level, message);
    logger.setLevel('info', false);
    return logger;
  },
  "Nest's ConsoleLogger": makeNestOutput,
  "Nest's Logger"() {
    Logger.overrideLogger(makeNestOutput());
    return new Logger('Cart');
  },
};

function logAtEachLevel(logger) {
  for (const level of ['debug', 'info', 'warning', 'error'])
    logCalls(() => {}, { name: 'f', logger, level, showCallsOnly: true })('100%s');
}

for (const [name, make] of Object.entries(loggers)) {
  test(`${name} receives lines at their level`, async () => {
    logAtEachLevel(make());
    await nextTurn();
    assertLines(...['info', 'warn', 'error'].map((level) => `${level} ≫ Call: f('100%s')`));
  });
}

test('a console receives lines at their level', () => {
  logAtEachLevel(
    new Console(
      streamTo((text) => take('out', text)),
      streamTo((text) => take('err', text)),
    ),
  );
  assertLines(...['out', 'out', 'err', 'err'].map((stream) => `${stream} ≫ Call: f('100%s')\n`));
});

for (const make of [makePino, makeWinston, makeNestOutput]) {
  test(`${make.name}: nothing is formatted below the logger's level`, (t) => {
    const reprFunc = t.mock.fn();
    logCalls(Math.abs, { logger: make(), level: 'debug', reprFunc })(1);
    assert.equal(reprFunc.mock.callCount(), 0);
  });
}

const entryLoggers = {
  pino(write) {
    const log = pino(
      { base: null, timestamp: false, messageKey: 'message', formatters: { level: (level) => ({ level }) } },
      { write },
    );
    configure({ logEntry: ({ level, message, ...fields }) => log[level](fields, message) });
  },
  winston(write) {
    const log = winston.createLogger({
      transports: new winston.transports.Stream({ stream: streamTo(write) }),
    });
    configure({ logEntry: (entry) => log.log(entry) });
  },
};

for (const [name, setUp] of Object.entries(entryLoggers)) {
  test(`${name} writes entries as masked JSON fields`, async () => {
    setUp((json) => lines.push(JSON.parse(json)));
    const error = new TypeError('100%s wrong');
    const login = logCalls(
      function login(_user, _password) {
        throw error;
      },
      { errorLevel: 'error' },
    );
    assert.throws(() => login('ada', 'hunter2'));
    await nextTurn();
    const fields = { fn: 'login', args: 'ada, ***' };
    assertLines(
      { ...fields, level: 'info', event: 'call', message: '≫ Call: login(ada, ***)' },
      {
        ...fields,
        level: 'error',
        event: 'exception',
        message: '≪ Exception: login(ada, ***) took 0ns: TypeError: 100%s wrong',
        error: 'TypeError: 100%s wrong',
        elapsedSec: 0,
        stack: error.stack,
      },
    );
  });
}
