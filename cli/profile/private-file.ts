import { randomUUID } from "node:crypto";
import { link, mkdir, rename, rm } from "node:fs/promises";
import { dirname } from "node:path";
import { ignore } from "../../core/async.js";
import { messageOf, quote, systemCode } from "../../core/errors.js";
import { syncDirectory, writeFileDurably } from "../../disk/durable.js";

/** The file appears whole and with mode 600, or not at all. False if there is one, and it is not to be replaced. */
export async function writePrivately(file: string, text: string, { replace }: { replace: boolean }): Promise<boolean> {
  // A name of its own, since two commands may write at once.
  const draft = `${file}.${randomUUID()}`;
  try {
    await mkdir(dirname(file), { recursive: true, mode: 0o700 });
    await writeFileDurably(draft, text, 0o600);
    await (replace ? rename : link)(draft, file);
    await syncDirectory(dirname(file));
    return true;
  } catch (cause) {
    if (systemCode(cause) === "EEXIST" && (cause as NodeJS.ErrnoException).syscall === "link") return false;
    const reason = systemCode(cause) ?? messageOf(cause);
    throw new Error(`Cannot write ${quote(file)} (${reason}); set XDG_CONFIG_HOME to a folder that you can write to.`, {
      cause,
    });
  } finally {
    await rm(draft, { force: true }).catch(ignore);
  }
}
