import { statSync } from "node:fs";
import { messageOf } from "../../core/errors.js";
import { Renewable } from "../../core/renewable.js";
import type { Logger } from "../../core/runtime.js";

interface Tracked {
  readonly what: string;
  readonly files: readonly string[];
  readonly readAgain: () => void;
}

/** What a server reads again at SIGHUP. Each is read by itself, so that one bad file holds up no other. */
export class Reloader {
  private readonly tracked: Tracked[] = [];

  /** Reads the value now. At a reload `read` is given the present one, which stays if it throws. */
  track<T>(what: string, files: readonly (string | undefined)[], read: (present?: T) => T): Renewable<T> {
    const value = new Renewable(read());
    const named = files.filter((file) => file !== undefined);
    if (named.length > 0) this.tracked.push({ what, files: named, readAgain: () => value.renew(read(value.current)) });
    return value;
  }

  reload(log: Logger): void {
    const reloaded: string[] = [];
    for (const { what, files, readAgain } of this.tracked) {
      try {
        // It was used up at the start, and to open it again could block the server.
        if (files.some(isPipe)) continue;
        readAgain();
        reloaded.push(what);
      } catch (error) {
        log.error({ cause: messageOf(error) }, `could not reload the ${what}; the old one stays in use`);
      }
    }
    log.info({ reloaded }, "reloaded");
  }
}

function isPipe(file: string): boolean {
  const stats = statSync(file, { throwIfNoEntry: false });
  return stats !== undefined && !stats.isFile() && !stats.isDirectory();
}
