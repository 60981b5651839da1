import type { Command } from "commander";
import { withConnection } from "../arguments/connection.js";
import { print, toJson } from "../terminal/output.js";
import { reported, type ReportFlags, summaryLine } from "../terminal/report.js";

export async function sync(
  from: string,
  to: string,
  flags: ReportFlags & { delete?: boolean },
  command: Command,
): Promise<void> {
  await withConnection(command, async ({ cairn, signal }) => {
    const summary = await reported(flags, signal, (options) =>
      cairn.sync(from, to, { ...options, delete: flags.delete }),
    );
    const { problems, ...counts } = summary;
    const skipped = problems.filter((problem) => problem.skipped).length;
    const json = { action: "summary", ...counts, skipped, failed: problems.length - skipped, dryRun: flags.dryRun };
    await print(
      flags.json ? toJson(json) : summaryLine(to.startsWith("cairn:") ? "upload" : "download", summary, flags),
    );
  });
}
