import { pino } from "pino";
import { escapeControls } from "../../core/errors.js";
import type { Logger } from "../../core/runtime.js";

/** Lines of JSON on standard error, or readable ones on a terminal. */
export async function openLog(level: string): Promise<(name: string) => Logger> {
  const format = process.stderr.isTTY
    ? (await import("pino-pretty")).prettyFactory({ singleLine: true, colorize: false })
    : undefined;
  // A reader that has gone away is no reason to stop serving.
  process.stderr.on("error", () => undefined);
  const write = (line: string): void => {
    // JSON leaves some control characters as they are, and paths can hold any of them.
    process.stderr.write(`${escapeControls((format ? format(line) : line).trimEnd())}\n`);
  };
  const root = pino({ level, base: undefined, timestamp: pino.stdTimeFunctions.isoTime }, { write });
  return (name) => root.child({ name });
}
