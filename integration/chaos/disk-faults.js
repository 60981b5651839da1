import { mkdirSync, renameSync, rmdirSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { EXIT_CODES } from "#cli/terminal/exit.js";
import { limit } from "../support/limits.js";
import { eventually } from "../support/wait.js";

/** `alone(targets, work)` keeps other faults off the targets meanwhile, and `restart(server)` starts one again. */
export function diskFaults({ someStore, outage, alone, restart }) {
  return {
    /** To the store, an empty directory in the place of its own is a bare mount point. */
    detachDisk() {
      const store = someStore();
      return alone([store], async () => {
        const { dir } = store.flags;
        const exited = store.exit();
        renameSync(dir, `${dir}.detached`);
        mkdirSync(dir);
        const { code } = await eventually(() => exited, { what: "a store without its disk to stop" });
        if (code !== EXIT_CODES.unavailable) throw new Error(`A store without its disk exited with ${code}.`);
        // This fails if the store has written anything there.
        rmdirSync(dir);
        renameSync(`${dir}.detached`, dir);
        await restart(store);
      });
    },

    refuseWrites() {
      const [store, durationMs] = [someStore(), outage()];
      return alone([store], async () => {
        const allowWrites = limit(store, "fsize", 0);
        await sleep(durationMs);
        allowWrites();
      });
    },
  };
}
