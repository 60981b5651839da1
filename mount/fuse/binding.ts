// The optional package fuse-napi. It is described here, since it may not be installed when Cairn is compiled.
import { createRequire } from "node:module";
import { CairnError, messageOf } from "../../core/errors.js";

export type Int64 = number | bigint;

export interface Timespec {
  readonly seconds: Int64;
  readonly nanoseconds: number;
}

export interface Session {
  mount(done: (error?: Error | null) => void): void;
  unmount(done: (error?: Error | null) => void): void;
  context(): { readonly pid: number } | null;
}

export interface Binding {
  new (directory: string, operations: object, options: object): Session;
  readonly UTIME_NOW: number;
  readonly UTIME_OMIT: number;
}

export const PACKAGE = "fuse-napi@2.3.1";

export function loadBinding(): Binding {
  if (process.platform !== "linux")
    throw new CairnError("invalid", 'Mounting works only on Linux; use "cairn sync" here.');
  try {
    return createRequire(import.meta.url)("fuse-napi") as Binding;
  } catch (error) {
    throw new CairnError(
      "invalid",
      `Mounting needs libfuse 3 and the package fuse-napi. On Debian, run "apt-get install fuse3 libfuse3-dev pkg-config", ` +
        `and then "npm install ${PACKAGE}" beside Cairn, or "node scripts/set-up.js fuse" in a clone of it. ` +
        `The cause: ${messageOf(error).split("\n")[0]}`,
    );
  }
}
