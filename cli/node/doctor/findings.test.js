import test from "ava";
import { judgeServers, judgeStores } from "#cli/node/doctor/findings.js";

const DAY_MS = 86_400_000;
const SOUND = {
  role: "store",
  certificateExpiresMs: 31 * DAY_MS,
  release: "1",
  skewMs: -1500,
  descriptorLimit: 65_536,
};

const troubles = (findings) =>
  findings.flatMap(({ level, check, message }) => (level === "ok" ? [] : `${level} ${check}: ${message}`));

test("each thing that is wrong with a server is one finding, with a remedy", (t) => {
  const judge = (flaw) =>
    judgeServers(
      [
        { ...SOUND, address: "a:1", disk: "x" },
        { ...SOUND, address: "b:1", disk: "y", ...flaw },
      ],
      0,
    );
  t.deepEqual(troubles(judge({})), []);
  for (const [flaw, expected] of [
    [{ nameFailure: "ENOTFOUND" }, /^problem names: .*b:1 does not resolve/],
    [{ portFailure: "ECONNREFUSED" }, /^problem ports: .*b:1/],
    [{ callFailure: "Denied." }, /^problem calls: .*b:1 failed: Denied/],
    [{ certificateExpiresMs: 29 * DAY_MS }, /^warning certificates: .*b:1 expires at 1970-01-30/],
    [{ certificateExpiresMs: 0 }, /^problem certificates: .*b:1 expired/],
    [{ skewMs: -60_000 }, /^warning clocks: .*b:1 is 60 s behind/],
    [{ descriptorLimit: 1024 }, /^warning descriptors: Only 1024 .*b:1/],
    [{ disk: "x" }, /^warning disks: The stores at a:1, b:1 share/],
    [{ release: "2" }, /^warning releases: .*1 at a:1; 2 at b:1/],
  ]) {
    t.is(troubles(judge(flaw)).length, 1);
    t.regex(troubles(judge(flaw))[0], expected);
    t.truthy(judge(flaw).find(({ level }) => level !== "ok").remedy);
  }
});

test("zones are unequal once a third of their room cannot be used", (t) => {
  const judge = (...sizes) =>
    troubles(
      judgeStores(
        sizes.map((freeBytes, index) => ({ state: "up", zone: `z${index}`, usedBytes: 0, freeBytes })),
        3,
      ),
    );
  t.deepEqual([judge(100, 100, 200), judge(100, 100, 100, 300)], [[], []]);
  t.regex(judge(100, 100, 300)[0], /z2 has 300 B, and z1 has 100 B\. Only 100 B/);
  t.regex(judge(100, 100, 100, 900)[0], /Only 150 B/);
  t.regex(judge(100, 100)[0], /^problem stores: There are 2 stores for 3 copies/);
});
