import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { connect } from "cairnfs";
import { runCairn, ServerProcess, spawnCairn } from "./processes.js";

/** One `cairn dev` for a test file. The context gets `dev`, a library client `cairn`, `cli` and `spawnCli`. */
export function shareDevCluster(test, flags = {}) {
  test.before(async ({ context }) => {
    const dir = await mkdtemp(join(tmpdir(), "cairn-test-"));
    context.dev = new ServerProcess("dev", { dir, listen: "127.0.0.1:0", ...flags });
    const { address } = await context.dev.start();
    const against = (options) => ({ ...options, env: { CAIRN_NAMESERVER: address, ...options?.env } });
    context.cairn = await connect({ nameserver: address });
    context.cli = (args, options) => runCairn(args, against(options));
    context.spawnCli = (args, options) => spawnCairn(args, against(options));
  });
  test.after.always(async ({ context: { cairn, dev } }) => {
    await cairn?.close();
    await dev.kill();
    await rm(dev.flags.dir, { recursive: true, force: true, maxRetries: 3 });
    if (dev.crashes.length > 0) throw new Error(`cairn dev exited:\n${dev.log}`);
  });
}
