import { closeSync, openSync, writeFileSync } from "node:fs";
import type { Audit } from "../../core/audit.js";
import { CairnError, messageOf, quote } from "../../core/errors.js";
import { MAX_KEY_BYTES } from "../../core/limits.js";
import type { Logger } from "../../core/runtime.js";
import { toJson } from "../terminal/output.js";
import type { Reloader } from "./reloader.js";

/** Anyone can be refused, and must not be able to fill the disk quickly by it. */
const REFUSALS_A_SECOND = 100;

/** Appends a line of JSON for each event. SIGHUP opens the file again, so that it can be rotated. */
export function openAuditLog(file: string, server: string, reloader: Reloader, log: Logger): Audit {
  const descriptor = reloader.track<number>("audit log", [file], (old) => {
    const opened = openToAppend(file);
    if (old !== undefined) closeSync(old);
    return opened;
  });
  let [second, refusals, leftOut, isFailing] = [0, 0, 0, false];

  return ({ action, path, detail, rights, from, refusal }) => {
    const time = new Date();
    if (Math.floor(time.getTime() / 1000) !== second) [second, refusals] = [Math.floor(time.getTime() / 1000), 0];
    if (refusal !== undefined && ++refusals > REFUSALS_A_SECOND) return void leftOut++;
    const line = toJson({
      ...{ time, server, credential: rights?.name, id: rights?.id, role: rights?.role },
      ...{ from: from?.replace(/^::ffff:/, ""), action, path: shortened(path) },
      ...Object.fromEntries(Object.entries(detail ?? {}).map(([name, value]) => [name, shortened(value)])),
      ...{ refused: refusal, leftOut: leftOut || undefined },
    });
    try {
      // A write that failed may have left half a line.
      writeFileSync(descriptor.current, `${isFailing ? "\n" : ""}${line}\n`);
      [leftOut, isFailing] = [0, false];
    } catch (error) {
      if (!isFailing) log.error({ cause: messageOf(error) }, "cannot write to the audit log; serving without it");
      [leftOut, isFailing] = [leftOut + 1, true];
    }
  };
}

/** A request is logged before it is validated. */
function shortened<T>(value: T): T | string {
  return typeof value === "string" ? value.slice(0, MAX_KEY_BYTES) : value;
}

function openToAppend(file: string): number {
  try {
    return openSync(file, "a", 0o600);
  } catch (cause) {
    throw new CairnError("invalid", `Cannot open the --audit-log ${quote(file)}: ${messageOf(cause)}.`, { cause });
  }
}
