// What happens in the middle of a rename, which no program can time. The mount's parts are called without FUSE.
import { tmpdir } from "node:os";
import test from "ava";
import { contextOf } from "#client/connection/contexts.js";
import { TreeCalls } from "#client/tree-calls.js";
import { CairnError } from "#core/errors.js";
import { errnoOf } from "#mount/errors.js";
import { Files } from "#mount/files.js";
import { Lookups } from "#mount/lookups.js";
import { SpoolSpace } from "#mount/spool.js";
import { MiB } from "../support/data.js";
import { shareDevCluster } from "../support/dev.js";

shareDevCluster(test, { stores: 1 });

/** The log holds "whole+". If the logger is overtaken, it wrote "mine" before another client's "+". */
async function openLog({ cairn }, path, { overtaken }) {
  const calls = new TreeCalls(contextOf(cairn));
  const files = new Files(calls, new SpoolSpace(tmpdir(), MiB), new Lookups(calls, { root: "", cacheMs: 0 }));
  await cairn.create(path, overtaken ? "whole" : "whole+");
  const logger = await files.acquire(path, "write");
  if (overtaken) {
    await logger.write("end", Buffer.from("mine"));
    await cairn.append(path, "+");
    await files.currentAt(path, true);
  }
  const rotate = (afterMove) =>
    files.move(path, `${path}.1`, async () => {
      const moved = await calls.move(path, `${path}.1`, {});
      await afterMove();
      return moved;
    });
  return { logger, rotate, release: () => files.release(logger, "write") };
}

test("a close during a rename does not bring back the old name", async (t) => {
  const { cairn } = t.context;
  const { logger, rotate, release } = await openLog(t.context, "/closed", { overtaken: true });
  let closing;
  await rotate(async () => {
    closing = logger.store("close");
    // Far more calls than the close needs, if nothing holds it back.
    for (let count = 0; count < 10; count++) await cairn.create("/elsewhere", "");
  });
  await closing;
  await release();
  t.is(String(await cairn.readFile("/closed.1")), "whole+mine");
  await t.throwsAsync(cairn.stat("/closed"), { code: "not_found" });
});

test("after a rename with an unknown outcome, no logger makes a fragment that a second try would move", async (t) => {
  const { cairn } = t.context;
  const lost = new CairnError("unavailable", "The answer was lost.", { outcomeUnknown: true });
  for (const overtaken of [true, false]) {
    const path = `/lost-${overtaken}`;
    const { logger, rotate, release } = await openLog(t.context, path, { overtaken });
    await t.throwsAsync(
      rotate(() => Promise.reject(lost)),
      { is: lost },
    );
    const logging = logger.write("end", Buffer.from("more")).then(() => logger.store("close"));
    t.is(await logging.catch(errnoOf), overtaken ? "ESTALE" : "EIO");
    await Promise.allSettled([release()]);
    await t.throwsAsync(cairn.stat(path), { code: "not_found" });
    t.is(String(await cairn.readFile(`${path}.1`)), "whole+");
  }
});
