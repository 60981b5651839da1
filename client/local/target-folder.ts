import type { Stats } from "node:fs";
import { lstat, mkdir } from "node:fs/promises";
import { join } from "node:path";
import { CairnError, quote, systemCode } from "../../core/errors.js";
import { failedTo, linkInTheWay } from "./failure.js";

/**
 * The local folder that a download fills. Each folder on the way to a file is checked on the disk and not against a
 * scan, since the file system may treat two spellings as one name.
 */
export class TargetFolder {
  private readonly entered = new Map<string, Promise<boolean>>();

  constructor(
    private readonly root: string,
    private readonly dryRun: boolean,
    /** Whether a file may take the place of a link. None is ever followed. */
    private readonly replacesLinks: boolean,
  ) {}

  /** Makes sure that a real folder lies at these parts. Resolves to whether it had to be made. */
  enter(parts: readonly string[]): Promise<boolean> {
    if (parts.length === 0) return Promise.resolve(false);
    const local = join(this.root, ...parts);
    const entering = this.entered.get(local) ?? this.enter(parts.slice(0, -1)).then(() => this.make(local));
    this.entered.set(local, entering);
    return entering;
  }

  /**
   * Creates the file's folders, and returns the file or link that is already there, if any. Fails if something else has its
   * name.
   */
  async prepareFile(parts: readonly string[]): Promise<Stats | undefined> {
    await this.enter(parts.slice(0, -1));
    const local = join(this.root, ...parts);
    const existing = await look(local);
    const replaceable = !existing || existing.isFile() || (existing.isSymbolicLink() && this.replacesLinks);
    if (!replaceable) throw clash(local, existing, "file");
    return existing;
  }

  private async make(local: string): Promise<boolean> {
    const existing = await look(local);
    if (existing && !existing.isDirectory()) throw clash(local, existing, "folder");
    if (!existing && !this.dryRun) await mkdir(local, { recursive: true }).catch(failedTo("make", local, "folder"));
    return !existing;
  }
}

function look(local: string): Promise<Stats | undefined> {
  return lstat(local).catch((error: unknown) =>
    systemCode(error) === "ENOENT" ? undefined : failedTo("write", local)(error),
  );
}

function clash(local: string, existing: Stats, wanted: string): CairnError {
  if (existing.isSymbolicLink()) return linkInTheWay(local);
  const found = existing.isDirectory() ? "a folder" : existing.isFile() ? "a file" : "a special file";
  return new CairnError("invalid", `${quote(local)} is ${found} here but a ${wanted} in the cluster; move it away.`);
}
