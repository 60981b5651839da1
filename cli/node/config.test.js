import test from "ava";
import fc from "fast-check";
import { parseConfig } from "#cli/node/config.js";
import { filesFor } from "#cli/node/host-files.js";
import { parseHost, validateHosts } from "#cli/node/hosts.js";

const STORE = "[filestore]\ndir = /a\nlisten = 0.0.0.0:7401\n";
const COMMON = "zookeeper = zk/cairn\n";

test("what init writes is read back, whatever a disk is called, with a port for each server", (t) => {
  const disk = fc.string({ unit: "grapheme" }).map((text) => text.replace(/[\p{Cc}\ufffd,/]/gu, "#"));
  const names = fc.constantFrom("Host1", "nas.example.org.", "10.0.0.3", "[fd00::1]", "localhost");
  const property = fc.property(names, fc.array(disk, { minLength: 1, maxLength: 64, size: "max" }), (name, disks) => {
    const host = parseHost(`${name}=${disks.map((text, index) => `/srv/${text}${index}`)}`);
    const plan = { hosts: [host], zookeeper: "zk:2181/cairn", ensemble: [host.name], replicas: 3 };
    const { servers, firstKeepMs } = parseConfig(filesFor(plan, host, true)["node.conf"], "node.conf");
    t.deepEqual(
      servers.flatMap(({ settings }) => settings.get("dir") ?? []),
      host.disks,
    );
    t.is(servers.length, disks.length + 3);
    t.is(firstKeepMs, 7 * 86_400_000);
  });
  fc.assert(property, { seed: 1, numRuns: 20 });
});

test("a common line goes to the servers that have its flag, and a section's own line wins", (t) => {
  const text = `; note\r\n${COMMON}Log_Level: warn # why\r\n--zone = 'a'\r\ninsecure = yes\r\n[ Gateway ] # S3\r\nlisten = ::1\r\n${STORE}log-level = debug\ninsecure = no`;
  t.deepEqual(
    parseConfig(text, "node.conf").servers.map(({ args }) => args.join(" ")),
    [
      "--zookeeper=zk/cairn --log-level=warn --insecure --listen=::1",
      "--zookeeper=zk/cairn --log-level=debug --zone=a --dir=/a --listen=0.0.0.0:7401",
    ],
  );
});

test("a slip in the configuration is named, with its line", (t) => {
  for (const [text, message] of [
    ["", /names no server/],
    [STORE, /\[filestore\] .* has no "zookeeper"/],
    [`${COMMON}${STORE}capacty = 1G`, /^Line 5 .*"capacty" is no flag of a filestore/],
    [`${COMMON}${STORE}replicas = 3`, /^Line 5 .*move it above the first section/],
    [`${COMMON}${STORE}capacity = lots`, /^Line 5 /],
    [`${COMMON}${STORE}dir = /b`, /^Line 5 .*begin another \[filestore\]/],
    [`${COMMON}${STORE}${STORE}`, /Two servers .* have "\/a"/],
    [`${COMMON}${STORE}${STORE.replace("/a", "/b")}`, /Two servers .* have "0.0.0.0:7401"/],
    [`${COMMON}[store]`, /^Line 2 .*a section is one of/],
    [`${COMMON}[gateway]\n[gateway]`, /^Line 3 .*\[gateway\] already/],
    [`${COMMON}secret-key = hunter2hunter2`, /^Line 2 (?!.*hunter).*admin key create/],
    [`first-keep = soon\n${COMMON}${STORE}`, /^Line 1 /],
    [`log-level = loud\n${COMMON}${STORE}`, /^Line 1 .*one of debug/],
    [`insecure = maybe\n${COMMON}${STORE}`, /^Line 1 .*yes or no/],
    [`zone =\n${COMMON}${STORE}`, /^Line 1 .*no value/],
  ])
    t.throws(() => parseConfig(text, "node.conf"), { code: "invalid", message }, text);
});

test("hosts that could not work are refused", (t) => {
  for (const [hosts, message] of [
    [["a"], /names no disk/],
    [["a="], /from 1 to 64 disks/],
    [["a=srv"], /full path/],
    [["a=~/data"], /full path/],
    [["a=/dev/sdb"], /where the disk is mounted/],
    [["a=/"], /where the disk is mounted/],
    [["a=/x,b=/y"], /once for each/],
    [["a=/x\ny"], /not plain text/],
    ...["root@a", "a:7400", "../a", "-a", "10.0.0.256", ""].map((name) => [
      [`${name}=/x`],
      /DNS name or an IP address/,
    ]),
    [["0.0.0.0=/x"], /no address that other machines can dial/],
    [["authority=/x"], /needs for itself/],
    [["a=/x", "A=/y"], /given twice/],
    [["a=/x,/x/"], /Two stores/],
    [["a=/x,/x/y"], /Two stores/],
    [["127.0.0.1=/x", "127.0.0.2=/x"], /Two stores/],
    [["localhost=/x", "b=/x"], /cannot reach localhost/],
  ])
    t.throws(() => validateHosts(hosts.map(parseHost)), { code: "invalid", message }, String(hosts));
  t.notThrows(() => validateHosts(["a=/x,/xy", "b=/x"].map(parseHost)));
});
