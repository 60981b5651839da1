import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import test from "ava";
import { givenToken, keyringOf } from "#cli/arguments/secrets.js";
import { Keyring } from "#core/keyring.js";
import { temporaryDirectory } from "../../integration/support/cluster.js";

const SECRET = "0123456789abcdéf";
const TOKEN = new Keyring(SECRET, "the test").issue({ role: "admin" });

const savedEveryWay = (text) => [
  text,
  `${text}\n`,
  `${text}\r\n`,
  `${text}\r`,
  `\n \t${text} \u00a0\n\n`,
  `\ufeff${text}\r\n`,
  Buffer.from(`\ufeff${text}\r\n`, "utf16le"),
  Buffer.from(`\ufeff${text}\r\n`, "utf16le").swap16(),
];

test("a secret and a token mean the same however an editor or shell saved them", async (t) => {
  const file = join(await temporaryDirectory(t), "saved");
  for (const content of savedEveryWay(SECRET)) {
    await writeFile(file, content);
    t.is(keyringOf({ secretFile: file }).issue({ role: "admin" }), TOKEN);
  }
  for (const content of savedEveryWay(TOKEN)) {
    await writeFile(file, content);
    t.is(givenToken({ tokenFile: file }), TOKEN);
  }
});

test("a file that is missing, empty, endless or in another encoding is refused by name", async (t) => {
  const directory = await temporaryDirectory(t);
  const [empty, latin1] = [join(directory, "empty"), join(directory, "latin1")];
  await Promise.all([writeFile(empty, ""), writeFile(latin1, SECRET, "latin1")]);
  for (const secretFile of [join(directory, "missing"), directory, empty, latin1, "/dev/zero"])
    t.true(t.throws(() => keyringOf({ secretFile }), { code: "invalid" }).message.includes(secretFile));
  t.throws(() => givenToken({ tokenFile: empty }), { code: "invalid", message: /no token/ });
});

test("comments are no part of a token", async (t) => {
  const tokenFile = join(await temporaryDirectory(t), "token");
  const read = (text) => writeFile(tokenFile, text).then(() => givenToken({ tokenFile }));
  t.is(await read(`# for backups\r\n${TOKEN}  # until May\r\n#${TOKEN}x`), TOKEN);
  await t.throwsAsync(read(`# ${TOKEN}`), { code: "invalid", message: /no token/ });
  const { message } = await t.throwsAsync(read(`${TOKEN}\n${TOKEN}`), { code: "invalid", message: /several lines/ });
  t.false(message.includes(TOKEN));
  process.env.CAIRN_TOKEN = `# for backups\n${TOKEN}`;
  t.is(givenToken({}), TOKEN);
});
