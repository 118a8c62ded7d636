import assert from 'node:assert/strict';
import { generateKeyPairSync } from 'node:crypto';
import { describe, test } from 'node:test';
import { runInNewContext } from 'node:vm';
import {
  configure,
  formatCall,
  formatValue,
  logCalls,
  logIfModifies,
  logNote,
  traceCalls,
} from '../../funlog.ts';
import { assertLines, check, lines } from '../support/harness.ts';

describe('secrets', () => {
  const names =
    'password db_passwd PassPhrase clientSecret token x-api-key API_KEY privateKey secret.key AWS_ACCESS_KEY Authorization set-cookie credentials cookies secrets apiKeys to_ken PGPASSWORD csrftoken ' +
    'otp TOTP userOtp cvv card_cvc CVV2';
  test('are known by the end of their name', () => {
    for (const name of names.split(' ')) {
      for (const holder of [
        { [name]: 'hunter2' },
        new Map([[name, 'hunter2']]),
        new Headers([[name, 'hunter2']]),
        new URLSearchParams([[name, 'hunter2']]),
        `/a?b=1&${name}=hunter2`,
      ]) {
        // Twice, since keys are cached.
        for (const text of [formatValue(holder), formatValue(holder)])
          assert.match(text, /^(?!.*hunter2).*\*\*\*/);
      }
    }
  });

  check([
    [
      { maxTokens: 5, tokenCount: 6, auth: { token: { deep: 1 } } },
      '{ maxTokens: 5, tokenCount: 6, auth: { token: *** } }',
    ],
    [new Headers({ authorization: 'Basic abc' }), "Headers(1) { 'authorization' => *** }"],
    [new URL('https://a.test/?token=abc&page=2'), "URL('https://a.test/?token=***&page=2')"],
    [
      'postgres://app:hunter2@db.test:5432/shop?by=a@b.test',
      "'postgres://app:***@db.test:5432/shop?by=a@b.test'",
    ],
    ['postgres://app:5+Xk/hunter2@db.test/shop', "'postgres://app:***@db.test/shop'"],
    ['postgres://app:123/hunter2@db/shop', "'postgres://app:***@db/shop'"],
    ['postgres:/app:p@ss.w0rd?hunter2@db', "'postgres:/app:***@db'"],
    ['redis://cache:6379 is down; tell a@b.test', "'redis://cache:6379 is down; tell a@b.test'"],
    ['{"id":1,"credentials" : {"pass":"hunter2"}}', `'{"id":1,"credentials" : ***'`],
    [
      new Error('authorization=Basic abc&password[]=x&api+key=y&api%20key=z'),
      'Error: authorization=***&password[]=***&api+key=***&api%20key=***',
    ],
    [new Error(`{ token: 'abc' } {\\"secret\\":\\"x y\\"}`), 'Error: { token: *** } {\\"secret\\":***}'],
    ['redis://:hunter2@cache', "'redis://:***@cache'"],
    ['mysql://app:p@ss/w#rd@[bad', "'mysql://app:***@[bad'"],
    ['smtp://me@a.test:12345@mail.test', "'smtp://me@a.test:***@mail.test'"],
    ['amqp://app:two words@broker', "'amqp://app:***@broker'"],
    ['http://localhost:3000/@me file:///C:/x/@y', "'http://localhost:3000/@me file:///C:/x/@y'"],
    ['{"user":"a","password":"x\\"y"}', `'{"user":"a","password":***}'`],
    [
      new Error('sent Bearer abc.def to https://u:p@h.test/?api_key=k'),
      'Error: sent Bearer *** to https://u:***@h.test/?api_key=***',
    ],
  ]);

  test("the search for a URL's password stops at the end of a JSON string", () => {
    const sites = ['https://example.com', 'https://example.com:8080', 'redis://cache:6379'];
    const rows = sites.map((site) => ({
      site,
      links: [site],
      age: 36,
      name: 'Ada',
      email: 'ada@example.com',
    }));
    const many = Array(3000).fill(rows);
    for (const json of [
      JSON.stringify(rows[0]),
      JSON.stringify(rows, null, 1),
      JSON.stringify(JSON.stringify(rows)),
      JSON.stringify(many),
    ]) {
      assert.ok(
        formatValue(json, { truncateLength: 0 }) === formatValue(json, { truncateLength: 0, redact: false }),
        json.slice(0, 99),
      );
    }
    assert.equal(
      formatValue(JSON.stringify({ ...rows[0], links: ['db://app:a",b@host'] })),
      `'{"site":"https://example.com","links":["db://app:***@host"],"age":36,"name":"Ada","email":"ada@example.com"}'`,
    );
  });

  test('stay hidden wherever the cut falls', () => {
    for (const length of [12, 190, 600]) {
      const secret = 'Z'.repeat(length);
      for (const text of [
        `db://app:${secret}@host/x`,
        `db://app:a@${secret}@host`,
        `db://app:1234${secret}@host`,
        `Bearer ${secret} x`,
        `/x?token=${secret}&y`,
      ]) {
        for (let truncateLength = 1; truncateLength < 700; truncateLength += 3) {
          assert.doesNotMatch(formatCall('f', [text, [text], new Error(text)], { truncateLength }), /Z/);
        }
      }
    }
  });

  test('are masked by parameter name, and reach the function untouched', () => {
    const login = logCalls(
      function login(user, password, ...credentials) {
        return password.length + user.length + credentials.length;
      },
      { showArgNames: true },
    );
    assert.equal(login('bob', 'hunter2', 'a', 'b'), 12);
    logNote('got', 'Bearer abc', { token: 1 });
    assertLines(
      '≫ Call: login(user=bob, password=***, ***, ***)',
      '≪ Call done: login() took 0ns: 12',
      'got Bearer *** { token: *** }',
    );
  });

  test('stay masked when a compiler has renamed the parameter', () => {
    for (const source of ['(password2) => 0', '(token_1) => 0', '(secret$1) => 0', "apiKey => '\\u2713'"]) {
      logCalls(runInNewContext(source), { name: 'f', showCallsOnly: true })('hunter2');
      assertLines('≫ Call: f(***)');
    }
  });

  test("configured names carry over to a wrapper's or a formatter's own redact, and positions do not", () => {
    const args = [{ ssn: '078' }, 'b', 'c'];
    const wrapped = logCalls(function f() {}, { redact: [1], showCallsOnly: true });
    wrapped(...args);
    configure({ redact: ['ssn', 2] });
    wrapped(...args);
    logIfModifies((ssn) => ssn + 1, { name: 'f', redact: [] })(1);
    assertLines("≫ Call: f({ ssn: '078' }, ***, c)", '≫ Call: f({ ssn: *** }, ***, c)', 'f(***) -> ***');
    assert.deepEqual(
      [undefined, [], ['pin'], true, false].map((redact) => formatCall('f', args, { redact })),
      ['f({ ssn: *** }, b, ***)', ...Array(3).fill('f({ ssn: *** }, b, c)'), "f({ ssn: '078' }, b, c)"],
    );
    assert.equal(formatValue('a?ssn=078', { redact: [] }), "'a?ssn=***'");
    configure({ redact: [] });
    wrapped(...args);
    assertLines("≫ Call: f({ ssn: '078' }, ***, c)");
  });

  test('redact adds names and positions, or shows everything', () => {
    const args = [{ userSsn: 1, token: 2 }, 'pin', 'a?ssn=3'];
    assert.equal(formatCall('f', args), "f({ userSsn: 1, token: *** }, pin, 'a?ssn=3')");
    assert.equal(
      formatCall('f', args, { redact: ['ssn', 1] }),
      "f({ userSsn: ***, token: *** }, ***, 'a?ssn=***')",
    );
    assert.equal(
      formatCall('f', [args[0], 'Bearer x', { auth: 'y' }], { redact: false }),
      "f({ userSsn: 1, token: 2 }, 'Bearer x', { auth: 'y' })",
    );
  });
});

describe('names that are secret when they hold text', () => {
  const names =
    'pass dbPass DB_PASS smtp.pass pwd pw DB_PW userJWT jwt credential encryptionKey SIGNING_KEY passwordHash password_confirmation password2 ' +
    'APP_KEY STRIPE_KEY SECRET_KEY_BASE SIGNING_KEYS_V2 JWT_SECRET_PREVIOUS R2_KEY SecretString SecretBinary AccountKey ' +
    'Ocp-Apim-Subscription-Key X-Amz-Signature X-Goog-Signature SharedAccessSignature connect.sid passcode ' +
    'plaintext authHeader authorization_header webhookKey licenseKey licenceKey privateKeys masterKey X-Parse-Master-Key code_verifier otpCode mfa_codes ' +
    'backupCodes recoveryCode resetCode emailVerificationCode authCode AUTHORIZATION_CODE ' +
    'cardNumber card_number mnemonic seedPhrase recovery_phrase secretValue webhookUrl SLACK_WEBHOOK_URL ' +
    'basicAuth mnemonicPhrase securityCode';

  test('are known as keys, in pairs, as flags, in text and as parameters', () => {
    for (const name of names.split(' ')) {
      logCalls(runInNewContext(`(${name.replace(/[.-]/g, '_')}) => 0`), { showCallsOnly: true })('hunter2');
      const holders = [
        { [name]: 'hunter2' },
        { [name]: ['hunter2'] },
        new Map([[name, 'hunter2']]),
        [name, 'hunter2'],
        ['run', `--${name}`, 'hunter2', 'now'],
        `run --${name} hunter2 now`,
        `/a?b=1&${name}=hunter2`,
        `${name}: hunter2`,
        JSON.stringify({ [name]: 'hunter2' }),
      ];
      for (const text of [lines.pop(), ...holders.map((holder) => formatValue(holder))]) {
        assert.match(text, /^(?!.*hunter2).*\*\*\*/);
      }
    }
  });

  check([
    [
      { bypass: 'a', COMPASS: 'n', pass: 12, tokens: ['a'] },
      "{ bypass: 'a', COMPASS: 'n', pass: 12, tokens: ['a'] }",
    ],
    [
      [{ auth: 'ada:tulip' }, { auth: { id: 7 } }, 'auth', 'http://auth:8080'],
      "[{ auth: *** }, { auth: { id: 7 } }, 'auth', 'http://auth:8080']",
    ],
    [
      { passwordChangedAt: new Date(0), hasPassword2: true },
      '{ passwordChangedAt: 1970-01-01T00:00:00.000Z, hasPassword2: true }',
    ],
    [
      { signingKey: Buffer.from('k'), jwt: { secret: 'x', ttl: 60 } },
      '{ signingKey: ***, jwt: { secret: ***, ttl: 60 } }',
    ],
    [
      {
        key: 'a',
        Key: 'b',
        KEY: 'c',
        cacheKey: 'd',
        cache_key: 'e',
        SecretId: 'f',
        KEY_PREFIX: 'g',
        API_KEYWORDS: 'h',
        SECRETARY: 'i',
        MAX_KEYS: 5,
      },
      "{ key: 'a', Key: 'b', KEY: 'c', cacheKey: 'd', cache_key: 'e', SecretId: 'f', KEY_PREFIX: 'g', API_KEYWORDS: 'h', SECRETARY: 'i', MAX_KEYS: 5 }",
    ],
    [
      'PORT=80\nAPP_KEY=base64:aGk=\nexport STRIPE_KEY="a b"',
      "'PORT=80\\nAPP_KEY=***\\nexport STRIPE_KEY=***'",
    ],
    ['AccountName=shop;AccountKey=aGk+/==', "'AccountName=shop;AccountKey=***'"],
    [
      '/a.png?X-Amz-Expires=60&X-Amz-Signature=0a1b&x-id=Get',
      "'/a.png?X-Amz-Expires=60&X-Amz-Signature=***&x-id=Get'",
    ],
    [{ 'user[password]': 1 }, "{ 'user[password]': *** }"],
    [{ otp: 123456, totp: 1, cvv: 123, cvc: 123 }, '{ otp: ***, totp: ***, cvv: ***, cvc: *** }'],
    [
      { code: 'a', pin: 'b', pinCode: '110001', backupCodes: 8, rootPath: 'c' },
      "{ code: 'a', pin: 'b', pinCode: '110001', backupCodes: 8, rootPath: 'c' }",
    ],
  ]);
});

describe('a secret that is missing', () => {
  const config = {
    apiKey: undefined,
    token: null,
    password: '',
    hasPassword: false,
    APP_KEY: '',
    useToken: true,
  };
  check([
    [
      config,
      "{ apiKey: undefined, token: null, password: '', hasPassword: false, APP_KEY: '', useToken: true }",
    ],
    [[['cookie', ''], { name: 'token', value: null }], "[['cookie', ''], { name: 'token', value: null }]"],
    [
      { password: 0, token: ' ', secret: [], pwd: ['', 'x'] },
      '{ password: ***, token: ***, secret: ***, pwd: *** }',
    ],
  ]);

  test('shows as an argument, a result and through an accessor', () => {
    configure({ showReturnsOnly: true });
    logCalls(function getToken(_password) {
      return '';
    })(undefined);
    const vault = { set secret(_next) {} };
    traceCalls(vault, logCalls);
    vault.secret = null;
    vault.secret = 7;
    assertLines(
      "⏱ Call to getToken(undefined) took 0ns: ''",
      '⏱ Call to set secret(null) took 0ns: undefined',
      '⏱ Call to set secret(***) took 0ns: undefined',
    );
  });

  test("is still masked by the user's own names and positions", () => {
    const redact = ['token', 'minor', 1];
    logCalls(function f(_a, _b, _isMinor2) {}, { redact, showCallsOnly: true })(
      { token: null, isMinor: true, password: '' },
      undefined,
      false,
    );
    assertLines("≫ Call: f({ token: ***, isMinor: ***, password: '' }, ***, ***)");
  });

  test('does not show the default that logIfModifies sees in its place', () => {
    for (const missing of [undefined, null, '']) {
      logIfModifies((password) => password || 1234, { name: 'f' })(missing);
      logIfModifies((dbPass) => dbPass || 'changeme', { name: 'f' })(missing);
      assertLines(...Array(2).fill(`f(${formatValue(missing)}) -> ***`));
    }
  });
});

describe('pairs', () => {
  check([
    [Object.entries({ cookie: 'sid=1', host: 'a' }), "[['cookie', ***], ['host', 'a']]"],
    [['psql', '--password', 'x', 'shop'], "['psql', '--password', ***, 'shop']"],
    [['Host', 'a', 'Cookie', 'sid=1'], "['Host', 'a', 'Cookie', ***]"],
    [['user', 'password', 'email'], "['user', 'password', 'email']"],
    [['password', 'token', 'email'], "['password', 'token', 'email']"],
    [['pass', 12], "['pass', 12]"],
    [['Host', 'a', 'X-Api-Key', 'a1b2'], "['Host', 'a', 'X-Api-Key', ***]"],
    [
      [
        { name: 'DB_PASSWORD', value: 'x' },
        { value: 'x', key: 'Cookie', name: 'a' },
        { name: 'PORT', value: '80' },
      ],
      "[{ name: 'DB_PASSWORD', value: *** }, { value: ***, key: 'Cookie', name: 'a' }, { name: 'PORT', value: '80' }]",
    ],
  ]);

  check([
    [{ property: 'password', value: 'tulip42' }, "{ property: 'password', value: *** }"],
    [{ value: 'tulip42', path: 'user.pwd' }, "{ value: ***, path: 'user.pwd' }"],
    [{ path: ['user', 'password'], value: 1234 }, "{ path: ['user', 'password'], value: *** }"],
    [{ path: 'apiKeys[0]', value: 'k' }, "{ path: 'apiKeys[0]', value: *** }"],
    [{ field: 'apiKey', value: 'k' }, "{ field: 'apiKey', value: *** }"],
    [{ param: 'token', value: 'k' }, "{ param: 'token', value: *** }"],
    [{ instancePath: '/user/password', data: 'k' }, "{ instancePath: '/user/password', data: *** }"],
    [{ instancePath: '/email', data: 'ada' }, "{ instancePath: '/email', data: 'ada' }"],
    [{ path: 'email', value: 'ada' }, "{ path: 'email', value: 'ada' }"],
  ]);

  test('among arguments and in notes', () => {
    logCalls(function setHeader(_name, _value) {}, { showCallsOnly: true })('Authorization', 'x');
    logNote('password:', 'hunter2');
    assertLines('≫ Call: setHeader(Authorization, ***)', 'password: ***');
    const calls = [
      ['token', 'abc', { secure: true }],
      ['id', 'password', 'email'],
      ['Invalid token', 7],
      ['/oauth/token', 7],
    ];
    assert.deepEqual(
      calls.map((args) => formatCall('f', args)),
      [
        'f(token, ***, { secure: true })',
        'f(id, password, email)',
        "f('Invalid token', 7)",
        'f(/oauth/token, 7)',
      ],
    );
  });
});

describe('in text', () => {
  const jwt = 'eyJhbGciOiJIUzI1NiJ9.eyJzdWIiOiIxIn0.c2lnbmF0dXJl';
  check([
    ['Authorization: Basic YTpi', "'Authorization: ***'"],
    ['proxy-authorization: Digest a="b", c=d', "'proxy-authorization: ***'"],
    ['GET /\r\nCookie: a=1; sid=2\r\nHost: x', "'GET /\\r\\nCookie: ***\\r\\nHost: x'"],
    ['password: p&ss#1 for ada', "'password: *** for ada'"],
    ['password:hunter2 api key: /k', "'password:*** api key: ***'"],
    ["SET password = 'x' WHERE id = 1", "'SET password = *** WHERE id = 1'"],
    [
      "SET `password` = 'x', \"token\"='y', \"pwd\" = 'z'",
      '\'SET `password` = ***, "token"=***, "pwd" = ***\'',
    ],
    ['{"pass":12,"jwt":{"secret":"x"},"dbPass":"y"}', `'{"pass":12,"jwt":{"secret":***},"dbPass":***}'`],
    ['bypass=1&pwd=123', "'bypass=1&pwd=***'"],
    ['https://x-access-token:abc@git.test/a', "'https://x-access-token:***@git.test/a'"],
    ['JWT secret: swordfish', "'JWT secret: ***'"],
    ['token: swordfish\n  token: swordfish', "'token: ***\\n  token: ***'"],
    ['a token: abc123, a token: Abc, a token: correcthorse', "'a token: *** a token: *** a token: ***'"],
    ['bad access_token: abc bad token=abc', "'bad access_token: *** bad token=***'"],
    ['Bearer token-1 Bearer token.a Bearer tokens', "'Bearer *** Bearer *** Bearer ***'"],
    ['Bearer token: abc123', "'Bearer token: ***'"],
    ['secret: password: abc123 for ada', "'secret: *** *** for ada'"],
    [jwt, "'***'"],
    [[`/verify/${jwt}?next=1`, new Error(`bad ${jwt}`)], "['/verify/***?next=1', Error: bad ***]"],
  ]);
  check([['Invalid token: revoked', "'Invalid token: ***'"]], { redact: ['token'] });
  check(
    [
      'Unexpected token: }',
      'Invalid token: expired',
      'Bad refresh token: malformed, try again',
      '{"error":"Invalid token: revoked"}',
      'Missing Bearer token',
      'Use Bearer authentication. The Bearer scheme, please',
      'tests pass: 12',
      'Invalid password for user: ada',
      'at f (/app/password.ts:12:5)',
      'run --token --verbose',
      'WHERE password = $1 OR token = ?',
      'SET "password"=$1, `token` = ?',
    ].map((text) => [text, `'${text}'`]),
  );
});

test("the work on a text grows with its length, however many values under a secret's name show", (t) => {
  for (const item of [{ passwordPolicy: { min: 8 } }, 'pass:12']) {
    const json = JSON.stringify(Array(2000).fill(item));
    const exec = t.mock.method(RegExp.prototype, 'exec');
    const text = formatValue(json, { truncateLength: 0 });
    exec.mock.restore();
    const matched = exec.mock.calls.reduce((sum, { result }) => sum + (result?.[0].length ?? 0), 0);
    assert.ok(matched > json.length && matched < 50 * json.length, `${matched} characters`);
    assert.equal(text, `'${json}'`);
  }
});

describe('input that a validator quotes', () => {
  const messages = [
    (path, input) => `Cast to Number failed for value ${input} at path "${path}"`,
    (path, input) => `"${path}" with value ${input} fails to match`,
    (path, input) => `${path} must be a number, but the final value was: ${input}`,
    (path, input) => `Path \`${path}\` (${input}) is too short`,
  ];
  const assertReads = (paths, shown, options) => {
    for (const message of messages) {
      for (const path of paths)
        assert.equal(
          formatValue(new Error(message(path, '"abc"')), options),
          `Error: ${message(path, shown)}`,
        );
    }
  };
  test("is masked if the text holds a secret's name", () => {
    assertReads(['password', 'user.pwd', 'apiKeys[0]', 'credentials.id', 'API key', 'APP_KEY'], '***');
    assertReads(['пароль'], '***', { redact: ['пароль'] });
  });
  test('shows if the text holds only a part of one', () => {
    assertReads(['age', 'passengers', 'keywords', 'secretary', 'maxTokens', 'signature'], '"abc"');
  });
});

describe('keys that announce themselves', () => {
  const body = 'Zq7'.padEnd(36, 'Zq');
  const prefixes = `sk_live_ sk_test_ rk_live_ sk- sk-proj- sk-ant-api03- ghp_ ghs_ github_pat_11_ xoxb-1-2- xoxp- AIza
    sb_secret_ sbp_ whsec_ glpat- npm_ hf_ gsk_ xai- xapp-1-A0- pplx- shpat_ SG. AQ.`;
  for (const prefix of prefixes.split(/\s+/)) {
    test(`${prefix} is masked under any name or none`, () => {
      const key = prefix + body;
      const values = [
        key,
        [key],
        { id: key },
        { [key]: 1 },
        new Error(`Incorrect key ${key}.`),
        `/v1?k=${key}&a=1`,
      ];
      assert.deepEqual(
        values.map((value) => formatValue(value)),
        ["'***'", "['***']", "{ id: '***' }", "{ '***': 1 }", 'Error: Incorrect key ***.', "'/v1?k=***&a=1'"],
      );
      for (let truncateLength = 1; truncateLength < 80; truncateLength++)
        assert.doesNotMatch(formatCall('f', values, { truncateLength }), /Z/);
    });
  }

  check(
    [
      '/sk-SK/docs/2024/getting-started-with-the-api',
      'sk-SK-product-catalogue-2024-spring',
      'sk-fading-circle-12-bounce-delay',
      'sk-internationalization-settings',
      'disk_test_results_20240101_120000_final',
      'ghp_1',
      'npm_package_dependencies_base64_js',
      'npm_config_globalconfig',
      'hf_hub_download_timeout_seconds_v2',
      'xai-grok-4-fast-reasoning-2025',
      '550e8400-e29b-41d4-a716-446655440000',
    ].map((text) => [text, text]),
  );

  test('all of a key is masked, even if it has no digit or goes on after a dot', () => {
    for (const key of [
      `hf_${'Zq'.repeat(17)}`,
      `glpat-${'qZ-_'.repeat(5)}`,
      `whsec_Zq+/${body}+Zq=`,
      `SG.${'Zq'.repeat(11)}.${body}`,
      `glpat-${body}.01.0w1Zq`,
      `ghs_12345_eyJhbGciOiJFUzI1NiJ9.eyJ${body}.${body}`,
    ])
      assert.equal(formatValue(new Error(`Bad key ${key}. Try again`)), 'Error: Bad key ***. Try again');
  });

  test('a PEM private key is masked, whole or cut, and a public one is not', () => {
    const { privateKey, publicKey } = generateKeyPairSync('ec', { namedCurve: 'P-521' });
    for (const options of [
      { type: 'pkcs8' },
      { type: 'sec1' },
      { type: 'pkcs8', cipher: 'aes-128-cbc', passphrase: 'x' },
    ]) {
      const pem = privateKey.export({ format: 'pem', ...options }).trim();
      assert.equal(formatValue({ key: `${pem} end` }, { truncateLength: 0 }), "{ key: '*** end' }");
      assert.equal(formatValue([pem], { truncateLength: 20 }), "['***…']");
      assert.equal(formatValue(JSON.stringify({ pem }), { truncateLength: 0 }), `'{"pem":"***"}'`);
    }
    assert.doesNotMatch(formatValue(publicKey.export({ format: 'pem', type: 'spki' })), /\*/);
  });
});

describe('text that reprFunc has from formatValue', () => {
  const cookie = new Error('Bad cookie: sid=1', { cause: new Error('expired') });
  const through = (value, inner, outer) =>
    formatValue({ value }, { reprFunc: (each) => (each === value ? inner(each) : undefined), ...outer });

  test('is not masked a second time', () => {
    assert.equal(through(cookie, formatValue), '{ value: Error: Bad cookie: *** { cause: Error: expired } }');
    assert.equal(through(new Error('token=a\nEPIPE'), formatValue), '{ value: Error: token=***\\nEPIPE }');
    assert.equal(through('token=a\nEPIPE', formatValue, { redact: [1] }), "{ value: 'token=***\\nEPIPE' }");
  });

  test('is masked if it was made by other rules, or changed afterwards', () => {
    const error = new Error('token=a ssn=1');
    const unmasked = (each) => formatValue(each, { redact: false });
    assert.equal(through(error, unmasked), '{ value: Error: token=*** ssn=1 }');
    assert.equal(through(error, formatValue, { redact: ['ssn'] }), '{ value: Error: token=*** ssn=*** }');
    const extended = (each) => `${formatValue(each)} password=b`;
    assert.equal(through(error, extended), '{ value: Error: token=*** ssn=1 password=*** }');
  });

  test('is still truncated', () => {
    assert.equal(
      formatValue(cookie, { reprFunc: (each) => formatValue(each), truncateLength: 9 }),
      'Error: B…',
    );
  });
});

test("the text that a function returns is masked if the function's name is a secret's", async () => {
  configure({ showReturnsOnly: true });
  const api = {
    getToken: () => 'abc',
    createApiKey: async () => 'abc',
    checkPassword: () => true,
    nextToken: () => ({ type: 'name' }),
  };
  traceCalls(api, logCalls);
  for (const fn of Object.values(api)) await fn();
  logCalls(() => 'abc', { name: 'Vault.readSecret' })();
  logIfModifies(function hashPassword(text) {
    return `#${text}`;
  })('a');
  assertLines(
    '⏱ Call to getToken() took 0ns: ***',
    '⏱ Call to createApiKey() took 0ns: ***',
    '⏱ Call to checkPassword() took 0ns: true',
    "⏱ Call to nextToken() took 0ns: { type: 'name' }",
    '⏱ Call to Vault.readSecret() took 0ns: ***',
    'hashPassword(***) -> ***',
  );
});

describe('a function that has "password" in its name, or in the name of its class', () => {
  function comparePassword(_candidate, _hashed, _rounds) {}

  test('has its text arguments masked', () => {
    configure({ showCallsOnly: true });
    @logCalls
    class PasswordCipher {
      check(_a, _b) {}
      static verify(_a) {}
    }
    class Passwords {
      @logCalls({ name: 'renamed' }) rate(_text) {}
    }
    logCalls(comparePassword)('tulip42', Buffer.from('tulip42'), 12);
    logCalls(comparePassword, { name: 'compare', redact: ['ssn'] })('tulip42', '');
    logCalls((_text) => {}, { name: 'reset_password_for' })('tulip42', { id: 'a' });
    new PasswordCipher().check('tulip42', ['tulip42']);
    PasswordCipher.verify('tulip42');
    new Passwords().rate('tulip42');
    assertLines(
      '≫ Call: comparePassword(***, ***, 12)',
      "≫ Call: compare(***, '')",
      "≫ Call: reset_password_for(***, { id: 'a' })",
      '≫ Call: PasswordCipher.check(***, ***)',
      '≫ Call: PasswordCipher.verify(***)',
      '≫ Call: renamed(***)',
    );
    assert.equal(formatCall('hashPassword', ['tulip42', 12]), 'hashPassword(***, 12)');
  });

  test('still gets its line if an argument or its result cannot be read', () => {
    const { proxy, revoke } = Proxy.revocable({}, {});
    revoke();
    const trapped = new Proxy({}, { getPrototypeOf: assert.fail });
    configure({ showReturnsOnly: true });
    const resetPassword = logCalls(function resetPassword() {
      throw 'no';
    });
    assert.throws(() => resetPassword(proxy, [proxy], trapped, 7));
    logCalls(function getToken(_dbPass, _other) {
      return proxy;
    })(proxy, proxy);
    assertLines(
      '≪ Exception: resetPassword(***, ***, ***, 7) took 0ns: no',
      '⏱ Call to getToken(***, [Unreadable]) took 0ns: ***',
    );
  });

  test('unless redact gives positions, is empty or is false', () => {
    for (const [redact, shown] of [
      [[1], 'a, ***'],
      [[], 'a, b'],
      [false, 'a, b'],
    ]) {
      logCalls(comparePassword, { redact, showCallsOnly: true })('a', 'b');
      assertLines(`≫ Call: comparePassword(${shown})`);
      assert.equal(formatCall('hashPassword', ['a', 'b'], { redact }), `hashPassword(${shown})`);
    }
  });
});

test('a bcrypt or argon2 hash is masked under any name or none', () => {
  const hashes = [
    ...['2', '2a', '2b', '2y'].map((version) => `$${version}$12$${'Zq./'.repeat(13)}Z`),
    `$2b$10$${'Z'.repeat(53)}`,
    ...['i', 'd', 'id'].map((type) => `$argon2${type}$v=19$m=65536,t=3,p=4$Zq+Z$Zq/Z`),
  ];
  for (const hash of hashes) {
    const values = [hash, { digest: hash }, { [hash]: 1 }, new Error(`bad "${hash}" in row 1`)];
    assert.equal(
      formatCall('f', values),
      `f('***', { digest: '***' }, { '***': 1 }, Error: bad "***" in row 1)`,
    );
    for (let truncateLength = 1; truncateLength < 80; truncateLength++)
      assert.doesNotMatch(formatCall('f', values, { truncateLength }), /Z/);
  }
  for (const hash of hashes) assert.equal(formatValue(`${hash},password: x`), "'***,password: ***'");
  assert.equal(formatValue('VALUES ($1,$2,$12) for $2'), "'VALUES ($1,$2,$12) for $2'");
});

test("redact: false leaves an error's other fields hidden, and reprFunc shows them", () => {
  const error = Object.assign(new Error('no'), { url: '/a' });
  assert.equal(formatValue(error, { redact: false }), 'Error: no');
  assert.equal(formatValue(error, { reprFunc: ({ message, url }) => `${message} at ${url}` }), 'no at /a');
});
