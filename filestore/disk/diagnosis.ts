import { constants } from "node:fs";
import { access } from "node:fs/promises";
import { join } from "node:path";
import { CairnError, messageOf, quote, systemCode } from "../../core/errors.js";
import { type Cause, causeOf, knownCause, probeWrite } from "../../disk/causes.js";
import type { HeldDirectory } from "../../disk/held-directory.js";
import { showsDamage } from "../index/failures.js";

export const INDEX_FILE = "index.db";
const SQLITE_FILES = [INDEX_FILE, `${INDEX_FILE}-wal`, `${INDEX_FILE}-shm`, "lock"];

/** What is wrong with the machine, if anything is. SQLite seldom says, so this tries the directory for itself. */
export async function findOutsideCause(directory: HeldDirectory, error: unknown): Promise<Cause | undefined> {
  return knownCause(error) ?? (await directory.use(tryOut).then(() => undefined, knownCause));
}

async function tryOut(route: string): Promise<void> {
  // They must not be opened: closing one would drop SQLite's locks on it.
  for (const name of SQLITE_FILES)
    await access(join(route, name), constants.R_OK | constants.W_OK).catch((error: unknown) => {
      if (systemCode(error) !== "ENOENT") throw error;
    });
  await probeWrite(route);
}

/** An operator who is told to move the directory aside gives up a copy of every file, so only damage earns that advice. */
export async function explainFailure(
  directory: HeldDirectory,
  error: unknown,
  code: "invalid" | "unavailable",
): Promise<CairnError> {
  if (error instanceof CairnError) return error;
  const cause = await findOutsideCause(directory, error);
  const loss = directory.findLoss();
  if (loss) return loss;
  if (cause || !showsDamage(error)) return cannotKeepStore(directory.path, cause ?? causeOf(error), code);
  return new CairnError(
    "corrupt",
    `The index in ${quote(directory.path)} is unreadable (${messageOf(error)}); move the directory aside and start the ` +
      "store on an empty one, and the cluster will copy its files back from the other stores.",
    { cause: error },
  );
}

export function cannotKeepStore(path: string, { text, full }: Cause, code: "invalid" | "unavailable"): CairnError {
  if (!full) return new CairnError(code, `Cannot keep a store in ${quote(path)}: ${text}.`);
  const state = text.includes("EDQUOT") ? "is over its quota (EDQUOT)" : "is full";
  return new CairnError("no_space", `The disk that holds ${quote(path)} ${state}; free a few MiB and start again.`);
}
