// A user's program, written against the first release. It never changes: if it fails, the package has broken its promise.
// Its arguments are a cluster's ZooKeeper and an empty local folder.
import assert from "node:assert/strict";
import { mkdir, readFile, symlink, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { crc32 } from "node:zlib";
import { CairnError, connect, startCluster } from "cairnfs";
import type { Cairn, Change, Cluster, ConnectOptions, CreateOptions, ErrorCode, FileInfo, FileStat } from "cairnfs";
import type { FileStream, ListItem, ListOptions, Lock, Problem, Progress, Summary, Usage } from "cairnfs";

const [zookeeper, local] = process.argv.slice(2);
const { signal } = new AbortController();

async function failsWith(code: ErrorCode, call: Promise<unknown>): Promise<void> {
  await assert.rejects(call, (error) => {
    assert.ok(error instanceof CairnError && error instanceof Error);
    assert.deepEqual([error.name, error.code, error.outcomeUnknown], ["CairnError", code, false]);
    return true;
  });
}

async function listed(cairn: Cairn, pattern?: string, options?: ListOptions): Promise<string[]> {
  const items: ListItem[] = [];
  for await (const item of cairn.list(pattern, options)) items.push(item);
  for (const { folder, path } of items) assert.equal(folder, path.endsWith("/"));
  return items.map(({ path }) => path);
}

async function writeAndRead(cairn: Cairn): Promise<void> {
  const modified = new Date("2020-02-03T04:05:06.007Z");
  const attributes: CreateOptions = { contentType: "text/plain", metadata: { a: "b" }, executable: true, modified };
  const info: FileInfo = await cairn.create("/docs/a", "hello", { ...attributes, ifAbsent: true, signal });
  const stat: FileStat = await cairn.stat("/docs/a", { stale: false, signal });
  for (const { path, size, checksum, stale, contentType, metadata, executable, modified } of [info, stat]) {
    assert.deepEqual([path, size, checksum, stale], ["/docs/a", 5, crc32("hello"), false]);
    assert.deepEqual({ contentType, metadata, executable, modified }, attributes);
  }
  const revision: bigint = stat.revision;
  assert.ok(typeof revision === "bigint" && revision === info.revision && stat.version >= revision);
  assert.match(stat.replicas[0], /^127\.0\.0\.1:\d+$/);

  await cairn.append("/docs/a", new TextEncoder().encode(" world"), { ifRevision: revision });
  await cairn.create("/docs/a", ["J"], { offset: 0 });
  const bytes: Buffer = await cairn.readFile("/docs/a");
  assert.equal(bytes.toString("utf8"), "Jello world");
  const stream: FileStream = await cairn.read("/docs/a", { offset: 6, length: 3, signal });
  assert.deepEqual([stream.info.size, stream.info.contentType, await text(stream)], [11, "text/plain", "wor"]);

  const large = Buffer.alloc(3_000_000, "large");
  let sent = 0;
  const onProgress = (sentBytes: number) => (sent = sentBytes);
  await cairn.create("/docs/large", () => Readable.from([large]), { sizeHint: large.length, onProgress });
  assert.equal(sent, large.length);
  await cairn.append("/docs/large", Readable.from(["end"]));
  assert.ok((await cairn.readFile("/docs/large")).equals(Buffer.concat([large, Buffer.from("end")])));

  await cairn.copy("/docs/a", "/docs/b", { metadata: { c: "d" } });
  const moved = await cairn.move("/docs/b", "/docs/old/c", { ifAbsent: true });
  assert.deepEqual([moved.path, moved.metadata], ["/docs/old/c", { c: "d" }]);
  assert.deepEqual(await listed(cairn, "/docs"), ["/docs/a", "/docs/large", "/docs/old/"]);
  assert.deepEqual(await listed(cairn, "/**/{a,c}", { partial: true }), ["/docs/a", "/docs/old/c"]);
  assert.deepEqual(await listed(cairn, undefined, { startAfter: "/docs/a", limit: 1 }), ["/docs/large"]);

  await failsWith("condition_failed", cairn.create("/docs/a", "", { ifAbsent: true }));
  await failsWith("condition_failed", cairn.delete("/docs/a", { ifRevision: Number(revision) }));
  await failsWith("invalid", cairn.stat("no slash"));
  await cairn.delete("/docs/large");
  await failsWith("not_found", cairn.readFile("/docs/large"));
  const reason = new Error("Called off.");
  await assert.rejects(cairn.stat("/docs/a", { signal: AbortSignal.abort(reason) }), reason);
}

async function moveFolders(cairn: Cairn): Promise<void> {
  const [source, target] = [join(local, "source"), join(local, "target")];
  await mkdir(source);
  await writeFile(join(source, "one"), "1");
  await writeFile(join(source, "two"), "22");
  await symlink("one", join(source, "link"));
  const [changes, problems, progress]: [Change[], Problem[], Progress[]] = [[], [], []];
  const uploaded: Summary = await cairn.uploadFolder(source, "/up", {
    onChange: (change) => changes.push(change),
    onProblem: (problem) => problems.push(problem),
    onProgress: (step) => progress.push({ ...step }),
  });
  assert.deepEqual([uploaded.files, uploaded.bytes, uploaded.problems], [2, 3, problems]);
  assert.deepEqual([problems[0].path, problems[0].skipped], [join(source, "link"), true]);
  const two = changes.find(({ path }) => path === "/up/two");
  assert.deepEqual([two?.action, two?.local, two?.size, two?.info?.size], ["upload", join(source, "two"), 2, 2]);
  const last = progress.at(-1);
  assert.deepEqual([last?.files, last?.totalFiles, last?.bytes, last?.totalBytes], [2, 2, 3, 3]);

  assert.equal((await cairn.copyFolder("/up", "/copy")).files, 2);
  assert.equal((await cairn.moveFolder("/copy", "/moved")).files, 2);
  assert.equal((await cairn.downloadFolder("/moved", target)).bytes, 3);
  assert.equal(await readFile(join(target, "two"), "utf8"), "22");
  const usage: Usage = await cairn.du("/moved");
  assert.deepEqual([usage.files, usage.size, usage.stale], [2, 3, false]);
  assert.equal((await cairn.deleteGlob("/mov*", { recursive: true, dryRun: true })).deleted, 2);
  assert.equal((await cairn.deleteGlob("/moved/o*")).deleted, 1);
  const synced = await cairn.sync("cairn:/moved", target, { delete: true });
  assert.deepEqual([synced.files, synced.unchanged, synced.deleted], [0, 1, 1]);
  assert.equal((await cairn.deleteFolder("/moved")).deleted, 1);
  assert.equal((await cairn.mkdir("/empty")).path, "/empty/");
}

async function takeLocks(cairn: Cairn): Promise<void> {
  const first: Lock = await cairn.lock("/job", { shared: true, signal });
  const second: Lock | undefined = await cairn.tryLock("/job", { shared: true });
  assert.ok(second);
  assert.equal(await cairn.tryLock("/job"), undefined);
  await Promise.all([first.release(), second.release()]);
  assert.equal(first.lost.aborted, false);
  await (await cairn.lock("/job")).release();
}

async function runOwnCluster(): Promise<void> {
  const cluster: Cluster = await startCluster({ dir: join(local, "cluster"), stores: 1, signal });
  await (await cluster.connect({ timeoutMs: 30_000 })).create("/own", "own");
  const other = await connect({ nameserver: cluster.address, timeoutMs: 30_000, tls: false, token: undefined });
  assert.equal(String(await other.readFile("/own")), "own");
  await other.close();
  await cluster.stop();
}

const options: ConnectOptions = { zookeeper, timeoutMs: 30_000, signal };
const cairn: Cairn = await connect(options);
await writeAndRead(cairn);
await moveFolders(cairn);
await takeLocks(cairn);
await cairn.close();
await failsWith("unavailable", cairn.stat("/docs/a"));
await runOwnCluster();
assert.equal(new CairnError("unavailable", "Made by a test double.", { outcomeUnknown: true }).outcomeUnknown, true);
console.log("done");
