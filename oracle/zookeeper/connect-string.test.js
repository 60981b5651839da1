import test from "ava";
import { parseConnectString } from "#oracle/zookeeper/connect-string.js";

test("a connect string may have schemes and spare commas, and leave out ports", (t) => {
  const hosts = [
    { host: "a", port: 2181 },
    { host: "b", port: 1 },
  ];
  for (const text of ["a,b:1", "zk://a, b:1,", "zookeeper://a:2181,zk://b:1"])
    for (const chroot of ["", "/cairn", "/a:/b"]) t.deepEqual(parseConnectString(text + chroot), { hosts, chroot });
});
