import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { CairnError, escapeControls, messageOf, quote, systemCode } from "../../core/errors.js";
import { makeDirectoryDurably, writeFileDurably } from "../../disk/durable.js";
import { lockDirectory } from "../../disk/lock.js";
import type { Oracle } from "../oracle.js";
import { MemoryOracle, type StoredNodes } from "./memory.js";

const FILE_NAME = "oracle.json";
const FORMAT = 1;

/** Stands in for ZooKeeper when a whole cluster runs in one process. It holds the directory until it is closed. */
export async function openEmbeddedOracle(directory: string): Promise<Oracle & { close(): Promise<void> }> {
  await makeDirectoryDurably(directory).catch((cause: unknown) => {
    throw new CairnError("invalid", `Cannot create the directory ${quote(directory)}: ${messageOf(cause)}.`, { cause });
  });
  const unlock = lockDirectory(directory);
  const path = join(directory, FILE_NAME);
  try {
    const oracle = new MemoryOracle({
      description: `the embedded oracle in ${quote(directory)}`,
      initial: await load(path),
      persist: (nodes) => writeFileDurably(path, `${JSON.stringify({ format: FORMAT, nodes }, null, 2)}\n`),
    });
    return {
      description: oracle.description,
      connect: (signal) => oracle.connect(signal),
      close: () => oracle.close().finally(unlock),
    };
  } catch (error) {
    unlock();
    throw error;
  }
}

async function load(path: string): Promise<StoredNodes> {
  let content: unknown;
  try {
    content = JSON.parse(await readFile(path, "utf8"));
  } catch (error) {
    if (systemCode(error) === "ENOENT") return {};
    if (error instanceof SyntaxError) throw damaged(path);
    const problem = escapeControls(messageOf(error));
    throw new CairnError("invalid", `Cannot read the oracle's file ${quote(path)}: ${problem}.`, { cause: error });
  }
  if (!isRecord(content)) throw damaged(path);
  const { format, nodes } = content;
  if (typeof format === "number" && format > FORMAT)
    throw new CairnError(
      "invalid",
      `The oracle's file ${quote(path)} has format ${format}, but this Cairn reads only up to ${FORMAT}; upgrade Cairn.`,
    );
  if (format !== FORMAT || !isStoredNodes(nodes)) throw damaged(path);
  return nodes;
}

function damaged(path: string): CairnError {
  return new CairnError(
    "corrupt",
    `The oracle's file ${quote(path)} is damaged; remove it and start once with --recover.`,
  );
}

function isStoredNodes(value: unknown): value is StoredNodes {
  const isNode = (node: unknown): boolean =>
    isRecord(node) && typeof node.data === "string" && Number.isSafeInteger(node.version);
  return isRecord(value) && Object.values(value).every(isNode);
}

function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}
