// What two mounts, and a mount and the library, see of each other.
import { spawn } from "node:child_process";
import { once } from "node:events";
import * as fs from "node:fs/promises";
import test from "ava";
import { bytesFor, digestOf, KiB, MiB } from "../support/data.js";
import { shareDevCluster } from "../support/dev.js";
import { errnoOf, shareMounts, withFuse } from "../support/mount.js";
import { killWithThisProcess } from "../support/processes.js";
import { eventually } from "../support/wait.js";

const testInMount = withFuse(test);
const textAt = (path) => fs.readFile(path, "utf8");

shareDevCluster(test);
shareMounts(test);

async function opened(t, path, flags) {
  const file = await fs.open(path, flags);
  t.teardown(() => errnoOf(file.close()));
  return file;
}

testInMount("an open sees what any client has closed, whatever was cached", async (t) => {
  const { one, other, cairn } = t.context;
  t.is(await errnoOf(fs.stat(one.at("fresh"))), "ENOENT");
  for (const text of ["first", "other", "much longer", "", "short"]) {
    await (text.length === 5 ? fs.writeFile(other.at("fresh"), text) : cairn.create("/fresh", text));
    t.is(await textAt(one.at("fresh")), text);
  }
  await cairn.delete("/fresh");
  t.is(await errnoOf(textAt(one.at("fresh"))), "ENOENT");
  await fs.writeFile(one.at("fresh"), "again");
  await cairn.delete("/fresh");
  await fs.appendFile(one.at("fresh"), "and again");
  t.is(String(await cairn.readFile("/fresh")), "and again");
});

testInMount("each fsync and close makes one revision, and nothing shows before", async (t) => {
  const { one, cairn } = t.context;
  await cairn.setFolder("/counted", { keepMs: 3_600_000 });
  await cairn.create("/counted/file", "old");
  const file = await opened(t, one.at("counted/file"), "w");
  for (const text of ["a", "b"]) await file.write(text);
  t.is(await textAt(one.at("counted/file")), "ab");
  t.is(String(await cairn.readFile("/counted/file")), "old");
  await file.sync();
  await file.sync();
  await file.write("c");
  await file.close();
  await one.sh("echo shell > counted/file; cat counted/file");
  const sizes = (await cairn.history("/counted/file")).map(({ size }) => size);
  t.deepEqual(sizes, [6, 3, 2, 3]);
});

testInMount("an open file never mixes two revisions, and a new open has the new one", async (t) => {
  const { one, cairn } = t.context;
  const [before, after] = ["before", "after"].map((seed) => bytesFor(seed, 8 * MiB));
  for (const reopens of [false, true]) {
    await cairn.create("/replaced", before);
    const file = await opened(t, one.at("replaced"), "r");
    const readAt = async (offset) => (await file.read(Buffer.alloc(KiB), 0, KiB, offset)).buffer;
    t.deepEqual(await readAt(0), before.subarray(0, KiB));
    await cairn.create("/replaced", after);
    if (reopens) t.is(digestOf(await fs.readFile(one.at("replaced"))), digestOf(after));
    for (const offset of [0, 6 * MiB, 3 * MiB]) {
      const read = await readAt(offset).catch((error) => errnoOf(Promise.reject(error)));
      t.deepEqual(read, typeof read === "string" ? "ESTALE" : before.subarray(offset, offset + KiB));
    }
    await file.close();
  }
});

testInMount("a file that is deleted or renamed over can still be used by whoever has it open", async (t) => {
  const { one, other, cairn } = t.context;
  const bytes = bytesFor("open", 3 * MiB);
  for (const path of ["/open/deleted", "/open/covered"]) await cairn.create(path, bytes);
  const files = [await opened(t, one.at("open/deleted"), "r+"), await opened(t, one.at("open/covered"), "r+")];
  await fs.unlink(one.at("open/deleted"));
  await fs.writeFile(one.at("open/new"), "new");
  await fs.rename(one.at("open/new"), one.at("open/covered"));
  t.deepEqual(await fs.readdir(one.at("open")), ["covered"]);
  for (const [from, to] of [
    ["open", "away"],
    ["away", "open"],
  ]) {
    await fs.rename(one.at(from), one.at(to));
    t.is((await files[0].stat()).size, bytes.length);
  }
  for (const file of files) {
    t.is(digestOf(await file.readFile()), digestOf(bytes));
    await file.write("never stored");
    await file.close();
  }
  t.is(await other.sh("ls -A open; cat open/covered"), "covered\nnew");
});

testInMount("a rename over a file is atomic for its readers, though this mount has it open", async (t) => {
  const { one, cairn } = t.context;
  await cairn.create("/saved", "0");
  let isSaving = true;
  const seen = new Set();
  const watching = (async () => {
    while (isSaving) seen.add(await cairn.readFile("/saved").then(String, ({ code }) => code));
  })();
  for (let count = 1; count <= 20; count++) {
    const file = count % 2 === 0 ? await fs.open(one.at("saved")) : undefined;
    await fs.writeFile(one.at("saved.new"), String(count));
    await fs.rename(one.at("saved.new"), one.at("saved"));
    await file?.close();
  }
  isSaving = false;
  await watching;
  t.true(seen.size > 1);
  t.regex([...seen].join(" "), /^[\d ]+$/);
  t.is(String(await cairn.readFile("/saved")), "20");
});

testInMount("of two writers, the last whole file wins, an edit is refused, and appends both land", async (t) => {
  const { one, other, cairn } = t.context;
  const outcomes = {};
  for (const flags of ["w", "r+", "a", "a+"]) {
    await cairn.create("/contested", "......");
    const files = [await opened(t, one.at("contested"), flags), await opened(t, other.at("contested"), flags)];
    await files[0].write("one");
    await files[1].write("2");
    await files[0].close();
    outcomes[flags] = [await errnoOf(files[1].close()), String(await cairn.readFile("/contested"))];
  }
  t.deepEqual(outcomes, {
    w: ["done", "2"],
    "r+": ["ESTALE", "one..."],
    a: ["done", "......one2"],
    "a+": ["done", "......one2"],
  });
});

testInMount("an edit that leaves no old byte is refused too, and brings no deleted file back", async (t) => {
  const { one, cairn } = t.context;
  for (const [before, change] of [
    ["", "create"],
    ["1", "create"],
    ["1", "delete"],
    ["123", "delete"],
  ]) {
    await cairn.create("/record", before);
    const file = await opened(t, one.at("record"), "r+");
    await file.write("2");
    await (change === "create" ? cairn.create("/record", "theirs") : cairn.delete("/record"));
    t.is(await errnoOf(file.close()), "ESTALE");
    t.is(
      await cairn.readFile("/record").then(String, ({ code }) => code),
      change === "create" ? "theirs" : "not_found",
    );
  }
});

testInMount("no line of a shared log is lost, whoever looks at it or touches it", async (t) => {
  const { one, other, cairn } = t.context;
  const daemon = await opened(t, one.at("log"), "a");
  await daemon.write("dae");
  await cairn.append("/log", "library\n");
  t.is(await textAt(one.at("log")), "library\n");
  await daemon.write("mon\n");
  await daemon.sync();
  await daemon.write("again\n");
  await cairn.append("/log", "library\n");
  await fs.chmod(one.at("log"), 0o600);
  await daemon.close();
  await Promise.all([one, one, other].map((mount) => mount.sh("for n in $(seq 10); do echo line >> log; done")));
  t.is(String(await cairn.readFile("/log")), `library\ndaemon\nlibrary\nagain\n${"line\n".repeat(30)}`);
});

testInMount("a logger follows its file through a rename, and holds up no truncation", async (t) => {
  const { one, cairn } = t.context;
  const logger = await opened(t, one.at("current"), "a");
  await logger.write("1");
  await cairn.append("/current", "0");
  await logger.sync();
  await fs.rename(one.at("current"), one.at("previous"));
  await fs.writeFile(one.at("current"), "");
  await logger.write("2");
  await logger.sync();
  t.is(String(await cairn.readFile("/previous")), "012");
  await fs.writeFile(one.at("previous"), "");
  t.is((await cairn.stat("/previous")).size, 0);
});

testInMount("appends that another client has overtaken go with a rename, and let their writer truncate", async (t) => {
  const { one, cairn } = t.context;
  const logger = await opened(t, one.at("overtaken"), "a");
  async function overtake(path) {
    await logger.write("1");
    await cairn.append(`/${path}`, "0");
    await textAt(one.at(path));
  }
  await overtake("overtaken");
  await fs.rename(one.at("overtaken"), one.at("overtaken.1"));
  t.is(await textAt(one.at("overtaken.1")), "01");
  await overtake("overtaken.1");
  await logger.truncate(3);
  await logger.close();
  t.is(String(await cairn.readFile("/overtaken.1")), "010");
});

testInMount("a log that another client has rotated is not made anew and moved over the whole one", async (t) => {
  const { one, cairn } = t.context;
  for (const name of ["rotated-unnoticed", "rotated-overtaken", "rotated-before-chmod"]) {
    await cairn.create(`/${name}`, "whole");
    const logger = await opened(t, one.at(name), "a");
    await logger.write("mine");
    if (name.endsWith("overtaken")) await cairn.append(`/${name}`, "").then(() => textAt(one.at(name)));
    await cairn.move(`/${name}`, `/${name}.1`);
    if (name.endsWith("chmod")) t.is(await errnoOf(fs.chmod(one.at(name), 0o600)), "ENOENT");
    t.is(await errnoOf(fs.rename(one.at(name), one.at(`${name}.1`))), "ENOENT");
    await logger.close();
    t.is(String(await cairn.readFile(`/${name}.1`)), "whole");
    t.is(String(await cairn.readFile(`/${name}`)), "mine");
  }
});

testInMount("a rename carries appends whose overtaking it is the first to notice", async (t) => {
  const { one, cairn } = t.context;
  const logger = await opened(t, one.at("unnoticed"), "a");
  await logger.write("1");
  await cairn.append("/unnoticed", "0");
  await fs.rename(one.at("unnoticed"), one.at("unnoticed.1"));
  t.is(String(await cairn.readFile("/unnoticed.1")), "01");
  await logger.write("2");
  await logger.close();
  t.is(String(await cairn.readFile("/unnoticed.1")), "012");
});

testInMount("overtaken appends cost no editor its changes at a rename, and outlast a refused truncate", async (t) => {
  const { one, cairn } = t.context;
  await cairn.create("/edited", "aaaa");
  const logger = await opened(t, one.at("edited"), "a+");
  await logger.write("1");
  await cairn.append("/edited", "0");
  const editor = await opened(t, one.at("edited"), "r+");
  await editor.write("ee", 0);
  await fs.rename(one.at("edited"), one.at("edited.1"));
  await editor.close();
  t.is(await errnoOf(logger.truncate(1)), "ESTALE");
  await logger.write("2");
  await logger.close();
  t.is(String(await cairn.readFile("/edited.1")), "eeaa012");
});

testInMount("flock does not drop appends that cannot be stored", async (t) => {
  const { one, cairn } = t.context;
  await cairn.create("/tight/log", "a");
  await cairn.setFolder("/tight", { quotaBytes: KiB });
  const logger = await opened(t, one.at("tight/log"), "a");
  await logger.write(Buffer.alloc(2 * KiB));
  await cairn.append("/tight/log", "b");
  await once(spawn("flock", ["-n", "3"], { stdio: ["ignore", "ignore", "ignore", logger.fd] }), "exit");
  t.is(await errnoOf(logger.close()), "EDQUOT");
});

testInMount("an append does not carry a reader over to a replacement of the same size", async (t) => {
  const { one, cairn } = t.context;
  await cairn.create("/same-size", "old");
  const [reader, appender] = [await opened(t, one.at("same-size"), "r"), await opened(t, one.at("same-size"), "a")];
  await appender.write("!");
  await cairn.create("/same-size", "new");
  await appender.close();
  t.is(String(await cairn.readFile("/same-size")), "new!");
  t.is(await errnoOf(reader.read()), "ESTALE");
});

testInMount("a reader never stores what a writer was told had failed, and holds up no truncation", async (t) => {
  const { one, other, cairn } = t.context;
  await cairn.create("/limited/file", "old");
  await cairn.setFolder("/limited", { quotaBytes: KiB });
  const reader = await opened(t, one.at("limited/file"), "r");
  t.is(await errnoOf(fs.writeFile(one.at("limited/file"), Buffer.alloc(2 * KiB))), "EDQUOT");
  await eventually(async () => (await textAt(one.at("limited/file"))) === "old");
  await cairn.setFolder("/limited", { quotaBytes: MiB });
  await errnoOf(reader.close());
  const script = `exec 3< limited/file; cat limited/file; exec 4> limited/file; exec 4>&-; cat "$1"`;
  t.is(await one.sh(script, other.at("limited/file")), "old");
});

testInMount("a child can be given a file that was just emptied", async (t) => {
  const { one, cairn } = t.context;
  await cairn.create("/output", "old");
  const file = await opened(t, one.at("output"), "w");
  const child = spawn("cat", { stdio: ["pipe", file.fd, "ignore"] });
  killWithThisProcess(child);
  await once(child, "spawn");
  child.stdin.end("new");
  await once(child, "exit");
  t.is(String(await cairn.readFile("/output")), "new");
});

testInMount("after a rename over an open file has failed, its writer is not told that all is well", async (t) => {
  const { one, cairn } = t.context;
  await cairn.create("/target", "old");
  await fs.writeFile(one.at("vanishing"), "new");
  const file = await opened(t, one.at("target"), "r+");
  await file.write("x");
  // The mount still has the name in its cache.
  await fs.stat(one.at("vanishing"));
  await cairn.delete("/vanishing");
  t.is(await errnoOf(fs.rename(one.at("vanishing"), one.at("target"))), "ENOENT");
  const outcome = await errnoOf(file.close());
  t.is(await textAt(one.at("target")), outcome === "done" ? "xld" : "old");
});

testInMount("a name can be taken again while a file that another client deleted is open under it", async (t) => {
  const { one, cairn } = t.context;
  await cairn.create("/rotated", "old");
  await opened(t, one.at("rotated"), "r");
  await cairn.delete("/rotated");
  await fs.writeFile(one.at("rotated.new"), "new");
  await fs.rename(one.at("rotated.new"), one.at("rotated"));
  t.is(String(await cairn.readFile("/rotated")), "new");
});

testInMount("a folder that cannot all be moved is moved back", async (t) => {
  const { one, cairn } = t.context;
  for (const name of ["a", "b", "c"]) await cairn.create(`/big/${name}`, Buffer.alloc(name === "b" ? 9 * KiB : 1));
  await cairn.mkdir("/small");
  await cairn.setFolder("/small", { quotaBytes: 4 * KiB });
  t.is(await errnoOf(fs.rename(one.at("big"), one.at("small/big"))), "EDQUOT");
  t.is(await one.sh("ls big small"), "big:\na\nb\nc\n\nsmall:\n");
});

testInMount("O_EXCL, mkdir and symlink each have one winner", async (t) => {
  const { one, other } = t.context;
  const ways = [(path) => fs.writeFile(path, "mine", { flag: "wx" }), fs.mkdir, (path) => fs.symlink("target", path)];
  for (let round = 0; round < 15; round++) {
    const outcomes = [one, other].map((mount) => errnoOf(ways[round % 3](mount.at(`exclusive-${round}`))));
    t.deepEqual((await Promise.all(outcomes)).sort(), ["EEXIST", "done"]);
  }
});

testInMount("two mounts that make one file without truncating it open the same file", async (t) => {
  const { one, other, cairn } = t.context;
  const flags = fs.constants.O_CREAT | fs.constants.O_RDWR;
  const files = await Promise.all([one, other].map((mount) => opened(t, mount.at("made"), flags)));
  await files[0].write("kept");
  for (const file of files) await file.close();
  t.is(String(await cairn.readFile("/made")), "kept");
});

testInMount("flock holds across mounts and against the library, and a waiter can be killed", async (t) => {
  const { one, other, cairn } = t.context;
  const count = `for n in $(seq 8); do flock counter sh -c 'n=$(cat counter); echo $((n + 1)) > counter'; done`;
  await Promise.all([one, other, one].map((mount) => mount.sh(count)));
  t.is(String(await cairn.readFile("/counter")), "24\n");

  const lock = await cairn.lock("/counter", { shared: true });
  t.is(await one.sh("flock -ns counter echo shared; flock -nx counter echo exclusive || echo held"), "shared\nheld\n");
  const waiter = spawn("flock", [one.at("counter"), "true"]);
  killWithThisProcess(waiter);
  const mayShare = async () => (await cairn.tryLock("/counter", { shared: true }))?.release().then(() => true);
  await eventually(async () => !(await mayShare()), { what: "the waiter to be in line" });
  waiter.kill("SIGKILL");
  await once(waiter, "exit");
  await lock.release();
  t.is(await other.sh("flock counter echo free"), "free\n");
});

testInMount("changing a few bytes of a large file sends only those", async (t) => {
  const { one, cairn } = t.context;
  const bytes = bytesFor("large", 32 * MiB);
  await cairn.create("/large", bytes, { metadata: { kept: "yes" } });
  const moved = async () => {
    const counts = await textAt(`/proc/${one.pid}/io`);
    return Number(/rchar: (\d+)/.exec(counts)[1]) + Number(/wchar: (\d+)/.exec(counts)[1]);
  };
  const [before, file] = [await moved(), await opened(t, one.at("large"), "r+")];
  for (const offset of [5, 9 * MiB, 32 * MiB - 3])
    await file.write("new", offset).then(() => bytes.write("new", offset));
  await file.close();
  const movedBytes = (await moved()) - before;
  t.true(movedBytes > 0 && movedBytes < 256 * KiB, `${movedBytes} bytes`);
  t.is(digestOf(await cairn.readFile("/large")), digestOf(bytes));
  t.deepEqual((await cairn.stat("/large")).metadata, { kept: "yes" });
});

testInMount("a write in more places than a revision has parts is stored whole", async (t) => {
  const { one, cairn } = t.context;
  const bytes = bytesFor("dotted", 300 * KiB);
  await cairn.create("/dotted", bytes);
  const file = await opened(t, one.at("dotted"), "r+");
  for (let offset = 7; offset < bytes.length; offset += 450)
    await file.write("x", offset).then(() => bytes.write("x", offset));
  await file.close();
  t.is(digestOf(await cairn.readFile("/dotted")), digestOf(bytes));
});

testInMount("a folder outlasts its last file, and is renamed with what is still being written in it", async (t) => {
  const { one, other, cairn } = t.context;
  for (const path of ["/implied/emptied/file", "/implied/deep/file"]) await cairn.create(path, "old");
  await fs.unlink(one.at("implied/emptied/file"));
  const file = await opened(t, one.at("implied/deep/new"), "w");
  await file.write("begun ");
  await fs.rename(one.at("implied"), one.at("renamed"));
  await file.write("and ended");
  await file.close();
  t.is(await errnoOf(fs.stat(other.at("implied"))), "ENOENT");
  t.is(await other.sh("cd renamed; ls . deep; cat deep/new"), ".:\ndeep\nemptied\n\ndeep:\nfile\nnew\nbegun and ended");
});

testInMount("what is not supported fails with the errno that programs expect, and changes nothing", async (t) => {
  const { one, cairn } = t.context;
  await cairn.create("/odd/file", "text");
  t.is(await errnoOf(fs.link(one.at("odd/file"), one.at("odd/hard"))), "EPERM");
  t.regex(await one.sh("LC_ALL=C mkfifo odd/pipe 2>&1 || true"), /Operation not permitted/);
  t.is(await errnoOf(fs.writeFile(one.at("odd", "n".repeat(256)), "")), "ENAMETOOLONG");
  t.is(await errnoOf(fs.writeFile(Buffer.from(one.at("odd/\xff"), "latin1"), "")), "EILSEQ");
  t.is(await errnoOf(fs.truncate(one.at("odd/file"), 2 ** 52)), "EFBIG");
  t.is(await errnoOf(fs.mkdir(one.at(".cairn-staging"))), "EPERM");
  const hidden = one.at("odd/.fuse_hidden0000000200000001");
  t.is(await errnoOf(fs.writeFile(`${hidden}.partial`, "")), "EPERM");
  t.regex(await one.sh(`LC_ALL=C mv odd/file "$1" 2>&1 || true`, hidden), /Operation not permitted/);
  t.is(await one.sh("cp -a odd/file odd/copy; ls -A odd; cat odd/file"), "copy\nfile\ntext");
  for (const name of ["sp ace", "new\nline", "*?[a]{b}\\", "é日本"]) {
    await fs.writeFile(one.at("odd", name), name);
    t.is(String(await cairn.readFile(`/odd/${name}`)), name);
  }
});
