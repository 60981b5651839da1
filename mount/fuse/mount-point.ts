import { execFile } from "node:child_process";
import { readdir, readFile, realpath } from "node:fs/promises";
import { basename, dirname, join, resolve } from "node:path";
import { promisify } from "node:util";
import { failedTo } from "../../client/local/failure.js";
import { CairnError, messageOf, quote, systemCode } from "../../core/errors.js";

const isDead = (error: unknown): boolean => systemCode(error) === "ENOTCONN";

/** Resolves to the real path of an empty folder. What a killed mount of Cairn's has left there is cleared away. */
export async function prepareMountPoint(given: string): Promise<string> {
  const [local, unreadable] = [resolve(given), failedTo("read", given, "folder")];
  const directory = await realpath(local).catch(async (error: unknown) =>
    isDead(error) ? join(await realpath(dirname(local)), basename(local)) : unreadable(error),
  );
  if (await hasCairnAt(directory)) {
    if (await readdir(directory).then(Boolean, (error: unknown) => !isDead(error)))
      throw new CairnError("invalid", `Cairn is mounted at ${quote(given)} already; stop that mount first.`);
    await promisify(execFile)("fusermount3", ["-uz", "--", directory]).catch((error: unknown) => {
      throw new CairnError("invalid", `Cannot clear the dead mount at ${quote(given)}: ${messageOf(error).trim()}`);
    });
  }
  if ((await readdir(directory).catch(unreadable)).length > 0)
    throw new CairnError("invalid", `${quote(given)} has files, which a mount would hide; name an empty folder.`);
  return directory;
}

async function hasCairnAt(directory: string): Promise<boolean> {
  const inOctal = (character: string): string => `\\${character.charCodeAt(0).toString(8).padStart(3, "0")}`;
  const escaped = directory.replace(/[ \t\n\\]/g, inOctal);
  return (await readFile("/proc/self/mounts", "utf8")).includes(` ${escaped} fuse.cairn `);
}
