// One end of a sync between two stored folders.
import type { Attributes } from "../../core/entry.js";
import { CairnError } from "../../core/errors.js";
import { entryFromWire } from "../../proto/convert.js";
import type { Context } from "../connection/context.js";
import { contextOf } from "../connection/contexts.js";
import { Operation } from "../connection/operation.js";
import { listEntries } from "../files/list.js";
import { infoOf } from "../types/file-info.js";
import type { Cairn, FileInfo } from "../types/types.js";
import { allIn, asFolder } from "./paths.js";
import { inCluster, type Role } from "./side-error.js";

/** With the attributes that a FileInfo leaves out, such as S3's. */
export interface WholeInfo extends FileInfo {
  readonly attributes: Attributes;
}

export class Side {
  readonly context: Context;
  readonly folder: string;

  /** It has no `role` if both sides share a connection. */
  constructor(
    readonly cairn: Cairn,
    path: string,
    readonly role: Role | undefined,
  ) {
    this.context = contextOf(cairn);
    this.folder = asFolder(path);
  }

  /** Runs work on this side's cluster, which a failure then names. */
  async run<T>(signal: AbortSignal, work: (operation: Operation) => Promise<T>): Promise<T> {
    try {
      return await Operation.run(this.context, signal, work);
    } catch (error) {
      throw signal.aborted ? error : inCluster(this.role, error);
    }
  }

  /** Every file below the folder. It does not accept a partial view. */
  list(signal: AbortSignal): Promise<WholeInfo[]> {
    return this.run(signal, async (operation) => {
      const files: WholeInfo[] = [];
      for await (const listed of listEntries(operation, { pattern: allIn(this.folder) })) {
        const entry = entryFromWire(listed.entry);
        files.push({ ...infoOf(entry, listed.stale), attributes: entry.attributes });
      }
      return files;
    });
  }

  /**
   * Whether two connections lead to one cluster, by whatever names. It goes by the addresses that the servers give
   * themselves, since a read-only token cannot learn a cluster's id.
   */
  async sharesClusterWith(other: Side, signal: AbortSignal): Promise<boolean> {
    if (this.cairn === other.cairn) return true;
    const [ours, theirs] = await Promise.all([this.servers(signal), other.servers(signal)]);
    return ours.some((address) => theirs.includes(address));
  }

  private servers(signal: AbortSignal): Promise<string[]> {
    return this.run(signal, (operation) =>
      operation.askLeader(async (nameserver, options) => {
        const { leader, servers } = await nameserver.findLeader({}, options);
        if (leader === "") throw new CairnError("unavailable", "No nameserver leads; wait for the election.");
        return [leader, ...servers];
      }),
    );
  }
}
