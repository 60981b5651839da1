import { mkdir, mkdtemp, readFile, rm, symlink, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { projectRoot } from "../../scripts/commands.js";
import { runProgram } from "./programs.js";

async function link(target, path) {
  await mkdir(dirname(path), { recursive: true });
  await symlink(target, path);
}

/**
 * Lays out `npm pack`'s tarball in an empty folder as an install would. Its declared dependencies, and no others, are
 * links to this project's own, which spares compiling the native addons again. Resolves to the packed paths.
 */
async function installPackage(folder) {
  const pack = ["pack", "--json", "--offline", "--pack-destination", folder];
  // The other tests are using the build.
  const { stdout } = await runProgram("npm", pack, { env: { CAIRN_SKIP_PREPARE: "1" } });
  const [{ filename, name, files }] = JSON.parse(stdout);
  const modules = join(folder, "node_modules");
  const home = join(modules, name);
  await mkdir(home, { recursive: true });
  await runProgram("tar", ["-xzf", join(folder, filename), "-C", home, "--strip-components=1"]);

  const { bin, dependencies, peerDependencies } = JSON.parse(await readFile(join(home, "package.json"), "utf8"));
  for (const dependency of Object.keys({ ...dependencies, ...peerDependencies }))
    await link(join(projectRoot, "node_modules", dependency), join(modules, dependency));
  for (const [command, path] of Object.entries(bin)) await link(join(home, path), join(modules, ".bin", command));
  await writeFile(join(folder, "package.json"), JSON.stringify({ type: "module" }));
  return files.map(({ path }) => path);
}

/** One install for a test file. The context gets its `folder`, the `command` in it, and the `packed` paths. */
export function shareInstall(test) {
  test.before(async ({ context }) => {
    context.folder = await mkdtemp(join(tmpdir(), "cairn-test-"));
    context.command = join(context.folder, "node_modules", ".bin", "cairn");
    context.packed = await installPackage(context.folder);
  });
  test.after.always(({ context }) => rm(context.folder, { recursive: true, force: true, maxRetries: 3 }));
}
