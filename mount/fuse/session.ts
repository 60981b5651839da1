import { promisify } from "node:util";
import { CairnError, messageOf, quote, systemCode } from "../../core/errors.js";
import type { FileSystem } from "../file-system.js";
import type { Binding, Session } from "./binding.js";
import { operationsOf } from "./operations.js";

/** The most that the binding has. Each call that waits takes one. */
const THREADS = 64;
const REMEMBER_SECONDS = 24 * 3600;

export interface Mounted {
  /** Resolves if somebody else unmounts it. */
  readonly ended: Promise<void>;
  readonly unmount: () => Promise<void>;
}

/** `directory` is a real path. */
export async function mountAt(binding: Binding, directory: string, fs: FileSystem): Promise<Mounted> {
  let end!: () => void;
  const ended = new Promise<void>((resolve) => (end = resolve));
  const operations = operationsOf(fs, { binding, directory, caller: () => session.context()?.pid ?? 0 });
  const session: Session = new binding(directory, operations, {
    ...{ fsname: "cairn", subtype: "cairn", nullPathOk: true, maxConcurrency: THREADS },
    // The library's own timeout ends a call, and can say what became of it.
    timeout: false,
    entryTimeout: fs.settings.cacheMs / 1000,
    // They are cached here instead. So the kernel asks before each read, and a handle on a replaced revision is stopped.
    attrTimeout: 0,
    // Or a folder's inode number changes when the kernel forgets it, which tar takes for a rename.
    remember: REMEMBER_SECONDS,
    onError: (error: Error) => (systemCode(error) === "EFUSELOOPEXIT" ? end() : fs.settings.onFailure("", error)),
  });
  await promisify(session.mount.bind(session))().catch((error: unknown) => {
    throw new CairnError("invalid", `Cannot mount at ${quote(directory)}: ${messageOf(error)}`);
  });
  // A mount does not keep the event loop alive.
  const timer = setInterval(() => undefined, 2 ** 30);
  return { ended, unmount: () => promisify(session.unmount.bind(session))().finally(() => clearInterval(timer)) };
}
