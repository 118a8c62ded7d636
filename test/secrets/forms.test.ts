// Secrets that are known by their form and their place: in URLs, commands, SQL and XML, and card numbers.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { formatCall, formatValue } from '../../funlog.ts';

/** Each text has its secret between `«` and `»`. A text without them must show whole. */
function checkTexts(texts) {
  for (const marked of texts) {
    test(marked, () => {
      const text = marked.replace(/[«»]/g, '');
      assert.equal(formatValue(new Error(text)), `Error: ${marked.replace(/«.*?»/g, '***')}`);
      assert.equal(formatValue(new Error(text), { redact: false }), `Error: ${text}`);
    });
  }
}

const TOKEN = 'q7RkZ2vN8wLp4XsT0bYcHd5M';
const HASH = '3f786850e387550fdab836ed7e6dc881de23001b';
const UUID = '550e8400-e29b-41d4-a716-446655440000';

describe('a long random token in a URL', () => {
  checkTexts([
    `https://hooks.slack.com/services/T024BE7LD/B01M2AB3C/«${TOKEN}»`,
    `POST https://discord.com/api/webhooks/1100000000000000000/«${TOKEN}-_${TOKEN}» failed`,
    `https://api.telegram.org/bot123456:«AAH${TOKEN}»/getMe`,
    `wss://rpc.test/v3/«${HASH.slice(8)}»`,
    `https://shop.test/reset?user=7&t=«${HASH}${HASH.slice(16)}»`,
    'https://shop.test/invite/«kqWzRtVbNmXcLpHsDfGj»',
    `https://maps.test/geo?key=«${HASH}»&q=rome`,
    `/callback?state=1&code=«${UUID}»`,
    `git clone https://«${HASH}»@github.com/a/b.git`,
    `https://«${HASH}»:«x-oauth-basic»@github.com/a/b.git`,
    `curl -u «${HASH}»: https://a.test`,
    `key=«${HASH}»&q=rome`,
    'https://«abcdefgh12345678»@git.test',
    `https://shop.test/invite/«${UUID}-${TOKEN}»`,
    `/reset/«${TOKEN}»`,
    `GET /reset/«${TOKEN}».html`,
    `https://shop.test/orders/${UUID}`,
    `https://shop.test/orders/order_${UUID}`,
    `https://github.com/a/b/commit/${HASH}`,
    'https://shop.test/users/507f1f77bcf86cd799439011',
    'https://developer.mozilla.org/en-US/docs/Web/API/CanvasRenderingContext2D',
    'https://blog.test/2024-01-15-what-is-new-in-v2-of-oauth2?key=internationalization',
    'https://continuous-integration@git.test/a',
    'http://internal-service-12:8080/users/@me',
    'mysql -u reporting_service_2 shop',
    `file:///srv/${TOKEN}/a.js`,
    `/var/folders/zz/${TOKEN}/T`,
    `order ${TOKEN}`,
  ]);

  test('a line of base64 that starts with a slash is no path', () =>
    assert.equal(formatValue(`a\n/${TOKEN}`), `'a\\n/${TOKEN}'`));
});

describe('the password in a command or an address', () => {
  checkTexts([
    'curl -s -u app:«pw» https://a.test',
    'curl -fsSLu ada@a.test:«p@ss» --proxy-user=b:«1234» a.test',
    'mysql -h db -p«pw» shop',
    `mysqldump -uroot -p«'two words'» shop`,
    'docker login -u app -p «pw» registry.test',
    'sshpass -p «pw» ssh host',
    'mongosh -u app -p «"two words"»',
    'redis-cli -h cache -a «pw» ping',
    'echo «pw» | docker login -u app --password-stdin',
    'echo -n «"two words"» | gh auth login --with-token',
    'echo «pw» | sudo -S reboot',
    'echo y | apt install -q sudo; sudo -S reboot',
    'app:«pw»@tcp(db:3306)/shop',
    'DSN=app:«p/@w»@unix(/run/mysql.sock)/shop',
    'app:«pw»@db:3306/shop',
    'app:«pw»@/shop',
    'mkdir -p dist',
    'npm login && mkdir -p dist',
    'mysql -u root -p shop',
    'docker run -u 1000:1000 --name mysql -p3306:3306 mysql',
    'docker run --name mongo -p 27017:27017 -p 8080:80 mongo',
    'redis-cli -u redis://cache',
    'find . -user ada -print',
    'git@host:a/b.git',
    'npm:left-pad@1.3.0',
    'mailto:ada@a.test',
    'node:20@sha256:3f78',
  ]);

  test('is masked in a list of arguments too', () => {
    const calls = [
      ['curl', ['-u', 'app:pw', 'a.test']],
      ['mysql', ['-u', 'root', '-ppw', 'shop']],
      ['docker', ['login', '-p', 'pw', 'a.test']],
      ['mysql', '-ppw'],
      ['sshpass', ['-p', 'pw', 'ssh']],
      [{ args: ['-u', 'root', '-ppw'] }],
      ['mkdir', ['-p', 'dist']],
    ];
    assert.deepEqual(
      calls.map((args) => formatCall('run', args)),
      [
        "run(curl, ['-u', ***, 'a.test'])",
        "run(mysql, ['-u', 'root', ***, 'shop'])",
        "run(docker, ['login', '-p', ***, 'a.test'])",
        'run(mysql, ***)',
        "run(sshpass, ['-p', ***, 'ssh'])",
        "run({ args: ['-u', 'root', ***] })",
        "run(mkdir, ['-p', 'dist'])",
      ],
    );
    assert.equal(formatCall('run', ['curl', ['-u', 'a:pw']], { redact: false }), "run(curl, ['-u', 'a:pw'])");
  });
});

describe('a key that has no long word', () => {
  checkTexts(['«whsec_ab+cd/ef+gh/ij+kl/mn+op=»', '«-----BEGIN PRIVATE KEY----- abc»']);
});

describe('a secret that the words before it announce', () => {
  checkTexts([
    `CREATE USER app WITH PASSWORD «'it''s mine'» VALID UNTIL 'infinity'`,
    `create user 'app' identified by «'tulip'»`,
    `ALTER USER app IDENTIFIED WITH caching_sha2_password BY «"pw"»`,
    'sent Basic «YWRhOnR1bGlwOTk=» twice',
    'Basic «YWRhOnR1bGlw»',
    'Basic Authentication failed',
    'the Basic 2024 plan',
    'identified by its name',
  ]);

  test('a quote that only closes a text does not uncover the next secret', () =>
    assert.equal(formatValue(new Error("'Your password ', token: 'pw'")), "Error: 'Your password ***"));
});

describe("the content of an XML element that has a secret's name", () => {
  checkTexts([
    '<user>ada</user><password>«two words»</password>',
    '<wsse:Password Type="text">«a>b»</wsse:Password>',
    '<SecretAccessKey>«<![CDATA[pw]]>»</SecretAccessKey>',
    '<![CDATA[<apiKey>«pw»</apiKey>]]>',
    '<password></password><label>password</label>',
    '<credentials> <user>ada</user> </credentials>',
  ]);
});

describe('a card number', () => {
  checkTexts([
    '«4242424242424242»',
    'declined: «4000 0566 5566 5556», «5555-5555-5555-4444».',
    '«2223003122003222» «6011111111111117» «3566002020360505» «3056930009020004»',
    '«378282246310005» and «3782 822463 10005» and «36227206271667»',
    'a wrong check digit: 4242424242424241',
    'timestamps: 1767139200000, 1767139200000009, 20261231061059',
    'ids: 42424242424242424242, a4242424242424242, 0.4242424242424242, 4242424242424242.5',
    '42424242-4242-4242-4242-424242424242',
  ]);

  test('is masked under any name, as text, as a number and as a key', () => {
    const card = 4242424242424242;
    const args = [{ number: `${card}`, cvc: '123' }, card, [BigInt(card)], { [card]: 1 }, card + 1];
    assert.equal(
      formatCall('pay', args),
      "pay({ number: '***', cvc: *** }, ***, [***], { '***': 1 }, 4242424242424243)",
    );
    assert.equal(formatValue(card, { redact: false }), `${card}`);
  });
});
