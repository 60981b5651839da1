import test from "ava";
import { isSwitchedOn } from "#cli/arguments/values.js";
import { temporaryDirectory } from "../../integration/support/cluster.js";
import { freePort } from "../../integration/support/ports.js";
import { runCairn, ServerProcess } from "../../integration/support/processes.js";

test("a variable is on, off or refused", (t) => {
  const read = (word) => ((process.env.CAIRN_TLS = word), isSwitchedOn("CAIRN_TLS"));
  for (const word of ["1", "TRUE", "yes\r", "on"]) t.true(read(word));
  for (const word of ["", "0", "False", "off"]) t.false(read(word));
  t.throws(() => read("ture"), { code: "invalid", message: /CAIRN_TLS/ });
});

test("a token expires at a date or after a duration, and never in the past", async (t) => {
  const issue = (when) =>
    runCairn(["admin", "token", "--json", "--expires", when], { env: { CAIRN_SECRET: "0123456789abcdef" } });
  t.is((await issue("2999-01-31")).json[0].expires, "2999-01-31T00:00:00.000Z");
  const beforeMs = Date.now();
  const startMs = Date.parse((await issue("1w")).json[0].expires) - 7 * 86_400_000;
  t.true(startMs >= beforeMs && startMs <= Date.now());
  const past = await issue("2020-01-31");
  t.is(past.code, 2);
  t.regex(past.stderr, /--expires.*has passed/);
});

test("servers and clients take values as people type them", async (t) => {
  const listen = `grpc://127.0.0.1:${await freePort()}/`;
  const flags = {
    listen,
    http: "127.0.0.1:0",
    gateway: "127.0.0.1:0",
    capacity: "1g",
    scrubRate: "8M/s",
    gcAge: "1h30m",
  };
  const dev = new ServerProcess("dev", { ...flags, stores: 1, dir: await temporaryDirectory(t) });
  t.teardown(() => dev.kill());
  await dev.start();
  t.like(await runCairn(["list", "--nameserver", `${listen},`, "--timeout", "1min"]), { code: 0, stderr: "" });
});
