// Every kind of call, on a set of files that does not grow. So whatever a server gains over time is a leak.
import assert from "node:assert/strict";
import { appendFile, readdir, readFile, rename, writeFile } from "node:fs/promises";
import { KiB, MiB } from "#core/limits.js";
import { bytesFor, toArray } from "../../integration/support/data.js";
import { bytesOf, uploadParts } from "../../integration/support/s3.js";

const NAMES = 20;
const SIZES = [100, KiB, 10 * KiB, 100 * KiB, 300 * KiB, MiB];
const KEEP_MS = 60_000;

export async function setUp({ cairn, s3 }) {
  await cairn.setFolder("/kept", { keepMs: KEEP_MS });
  await cairn.setFolder("/expiring", { expireMs: KEEP_MS, quotaBytes: 1024 * MiB });
  for (const Bucket of ["plain", "versions"]) await s3.createBucket({ Bucket });
  await s3.putBucketVersioning({ Bucket: "versions", VersioningConfiguration: { Status: "Enabled" } });
}

/** By name. Each has paths of its own, and is given a number that counts its turns. */
export function stepsOf({ cairn, connect, s3, mount, random }) {
  const content = (turn) => bytesFor(turn, random.pick(SIZES));
  async function edit(folder, turn) {
    const [path, bytes] = [`${folder}/${turn % NAMES}`, content(turn)];
    const { revision } = await cairn.create(path, bytes);
    await cairn.create(path, "new", { offset: 1, ifRevision: revision });
    await cairn.append(path, "more");
    bytes.write("new", 1);
    assert.ok((await cairn.readFile(path)).equals(Buffer.concat([bytes, Buffer.from("more")])), path);
    await cairn.copy(path, `${path}.copy`);
    await cairn.move(`${path}.copy`, `${path}.moved`);
    await toArray(cairn.list(folder));
    await cairn.delete(`${path}.moved`);
    return path;
  }
  return {
    edits: (turn) => edit("/edited", turn),
    async history(turn) {
      const path = await edit("/kept", turn);
      await cairn.restore(path, { revision: (await cairn.history(path))[1].revision });
    },
    // New names each time, which a server must also forget.
    expiry: (turn) => cairn.create(`/expiring/${turn}`, "soon gone"),
    async visits(turn) {
      const [visitor, path] = [await connect(), `/visits/${turn}`];
      const lock = await visitor.lock(path);
      await visitor.create(path, bytesFor(turn, MiB));
      (await visitor.read(path)).destroy();
      await visitor.delete(path);
      await assert.rejects(visitor.stat(path), { code: "not_found" });
      await lock.release();
      await visitor.close();
    },
    async objects(turn) {
      const [object, Body] = [{ Bucket: "plain", Key: String(turn) }, content(turn)];
      if (turn % 2 === 0) await s3.putObject({ ...object, Body });
      else await s3.completeMultipartUpload(await uploadParts(s3, object, [Body]));
      await s3.putObjectTagging({ ...object, Tagging: { TagSet: [{ Key: "turn", Value: String(turn) }] } });
      assert.ok((await bytesOf(s3, object)).equals(Body), object.Key);
      await s3.listObjectsV2({ Bucket: "plain" });
      await s3.deleteObject(object);
    },
    async versions(turn) {
      const object = { Bucket: "versions", Key: String(turn) };
      const put = () => s3.putObject({ ...object, Body: content(turn) });
      const made = [await put(), await put(), await s3.deleteObject(object)];
      for (const { VersionId } of made.reverse()) await s3.deleteObject({ ...object, VersionId });
    },
    ...(mount && {
      async mounted(turn) {
        const [draft, file, text] = [mount.at(`draft-${turn}`), mount.at(`file-${turn % NAMES}`), String(turn)];
        await writeFile(draft, text);
        await rename(draft, file);
        await appendFile(file, text);
        assert.equal(await readFile(file, "utf8"), text + text);
        await readdir(mount.at());
      },
    }),
  };
}
