// The same random calls go to a local folder and to a mount. CAIRN_MOUNT_SEEDS runs more seeds.
import { constants } from "node:fs";
import * as fs from "node:fs/promises";
import { join } from "node:path";
import test from "ava";
import { temporaryDirectory } from "../support/cluster.js";
import { bytesFor, digestOf, KiB, MiB } from "../support/data.js";
import { shareDevCluster } from "../support/dev.js";
import { shareMounts, startMount, withFuse } from "../support/mount.js";
import { seededRandom } from "../support/random.js";
import { IS_FULL } from "../support/size.js";

const SEEDS = Number(process.env.CAIRN_MOUNT_SEEDS ?? (IS_FULL ? 20 : 2));
const STEPS = 250;
const SLOTS = 3;
const NOISE = bytesFor("noise", 2 * MiB);
const { O_APPEND, O_CREAT, O_EXCL, O_NOFOLLOW, O_RDONLY, O_RDWR, O_TRUNC, O_WRONLY } = constants;
const WEIGHTS = {
  ...{ writeFile: 4, readFile: 3, open: 6, close: 3, write: 12, read: 6, sync: 2, resize: 3, fstat: 2 },
  ...{ truncate: 1, unlink: 2, rename: 5, mkdir: 3, rmdir: 1, symlink: 1, chmod: 2, utimes: 1, list: 2, describe: 3 },
};

shareDevCluster(test);
shareMounts(test);

/** Resolves to the step's name and arguments. */
function pickStep(random) {
  const path = () => random.pick(["a", "b", "c", "d", "d", "e", "d/a", "d/b", "d/e", "e/a", "d/e/a"]);
  const size = () => random.between(0, random.pick([10, 10, 5 * KiB, 5 * KiB, 300 * KiB, 1.5 * MiB]));
  const slot = random.between(0, SLOTS - 1);
  const kind = random.weighted(WEIGHTS);
  const flags = random.pick([O_RDONLY, O_RDWR, O_RDWR, O_RDWR | O_APPEND, O_WRONLY | O_APPEND, O_WRONLY | O_TRUNC]);
  const making = random.pick([0, O_CREAT, O_CREAT, O_CREAT | O_EXCL]);
  const [mode, from, length] = [random.pick([0o700, 0o755, 0o644, 0o600]), random.between(0, KiB), size()];
  return { kind, path: path(), to: path(), slot, flags: flags | making, mode, from, length, offset: size() };
}

/** What a path is. Times are left out, but for one that was set. */
async function describe(path) {
  const status = await fs.lstat(path);
  if (status.isSymbolicLink()) return { target: await fs.readlink(path) };
  if (status.isDirectory()) return { mode: status.mode };
  return { mode: status.mode, size: status.size, setTime: status.mtimeMs < 1e10 && status.mtimeMs };
}

async function treeOf(path) {
  const found = await describe(path);
  if ("size" in found) found.digest = digestOf(await fs.readFile(path));
  else if (found.mode) for (const name of await fs.readdir(path)) found[`/${name}`] = await treeOf(join(path, name));
  return found;
}

function actorIn(root) {
  const slots = [];
  const bytesOf = ({ from, length }) => NOISE.subarray(from, from + length);
  const close = async ({ slot }) => {
    await slots[slot]?.close();
    slots[slot] = undefined;
  };
  const actions = {
    writeFile: (step) => fs.writeFile(step.path, bytesOf(step)),
    readFile: async ({ path }) => digestOf(await fs.readFile(path)),
    async open(step) {
      await close(step);
      slots[step.slot] = await fs.open(step.path, step.flags | O_NOFOLLOW, step.mode);
      if ((await slots[step.slot].stat()).isDirectory()) await close(step);
    },
    close,
    write: async (step) => (await slots[step.slot]?.write(bytesOf(step), 0, step.length, step.offset))?.bytesWritten,
    async read({ slot, length, offset }) {
      const read = await slots[slot]?.read(Buffer.alloc(length), 0, length, offset);
      return read && digestOf(read.buffer.subarray(0, read.bytesRead));
    },
    sync: ({ slot }) => slots[slot]?.sync(),
    resize: ({ slot, length }) => slots[slot]?.truncate(length),
    fstat: async ({ slot }) => (await slots[slot]?.stat())?.size,
    truncate: ({ path, length }) => fs.truncate(path, length),
    unlink: ({ path }) => fs.unlink(path),
    rename: ({ path, to }) => fs.rename(path, join(root, to)),
    mkdir: ({ path, mode }) => fs.mkdir(path, mode | 0o700),
    rmdir: ({ path }) => fs.rmdir(path),
    symlink: ({ path }) => fs.symlink("nowhere/at all", path),
    chmod: ({ path, mode }) => fs.chmod(path, mode | 0o100),
    utimes: ({ path, from }) => fs.utimes(path, from, from),
    list: async ({ path }) => (await fs.readdir(join(path, ".."))).sort(),
    describe: ({ path }) => describe(path),
  };
  return {
    take: (step) =>
      Promise.resolve(actions[step.kind]({ ...step, path: join(root, step.path) })).then(
        (value) => ({ value }),
        (error) => (error.syscall ? { errno: error.code } : Promise.reject(error)),
      ),
    async end() {
      for (let slot = 0; slot < SLOTS; slot++) await close({ slot });
    },
  };
}

async function compare(t, seed, one) {
  const { other } = t.context;
  const [random, name, taken] = [seededRandom(seed), `seed-${seed}`, []];
  const roots = [join(await temporaryDirectory(t), name), one.at(name)];
  for (const root of roots) await fs.mkdir(root);
  const [local, mounted] = roots.map(actorIn);
  t.teardown(() => t.passed || t.log(taken.slice(-40).join("\n")));
  try {
    for (let count = 0; count < STEPS; count++) {
      const step = pickStep(random);
      const expected = await local.take(step);
      taken.push(JSON.stringify({ ...step, ...expected }));
      t.deepEqual(await mounted.take(step), expected);
    }
  } finally {
    await Promise.all([local.end(), mounted.end()]);
  }
  const expected = await treeOf(roots[0]);
  t.deepEqual(await treeOf(roots[1]), expected);
  t.deepEqual(await treeOf(other.at(name)), expected);
  t.is(one.log, "");
}

for (let seed = 1; seed <= SEEDS; seed++)
  withFuse(test)(`seed ${seed}: a mount answers as a local folder does, and another sees the same`, (t) =>
    compare(t, seed, t.context.one),
  );

withFuse(test, { asRoot: true })("so does a mount that cannot see its callers in /proc", async (t) => {
  const mount = await startMount(t, {}, { launcher: ["unshare", "--pid", "--fork", "--kill-child"] });
  for (let seed = 1; seed <= Math.ceil(SEEDS / 2); seed++) await compare(t, -seed, mount);
});
