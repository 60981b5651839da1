import { readFile } from "node:fs/promises";
import { join, resolve } from "node:path";
import { CairnError, escapeControls, messageOf, quote, systemCode } from "../../core/errors.js";
import { causeOf, knownCause, probeWrite } from "../../disk/causes.js";
import { makeDirectoryDurably, writeFileDurably } from "../../disk/durable.js";
import { HeldDirectory } from "../../disk/held-directory.js";
import { lockDirectory } from "../../disk/lock.js";
import type { Oracle } from "../oracle.js";
import { MemoryOracle, type StoredNodes } from "./memory.js";

const FILE_NAME = "oracle.json";
const FORMAT = 1;

export interface EmbeddedOracle extends Oracle {
  /** Resolves if its directory is taken away, after which it stores nothing. */
  readonly failed: Promise<CairnError>;
  close(): Promise<void>;
}

/** Stands in for ZooKeeper when a whole cluster runs in one process. It holds the directory until it is closed. */
export async function openEmbeddedOracle(directory: string): Promise<EmbeddedOracle> {
  await makeDirectoryDurably(directory).catch((cause: unknown) => {
    throw new CairnError("invalid", `Cannot create the directory ${quote(directory)}: ${messageOf(cause)}.`, { cause });
  });
  const { held, release } = await hold(directory);
  const save = (text: string): Promise<void> => held.use((route) => writeFileDurably(join(route, FILE_NAME), text));
  try {
    const oracle = new MemoryOracle({
      description: `the embedded oracle in ${quote(directory)}`,
      initial: await held.use(() => load(join(directory, FILE_NAME))),
      persist: (nodes) => save(`${JSON.stringify({ format: FORMAT, nodes }, null, 2)}\n`),
    });
    return {
      description: oracle.description,
      connect: (signal) => oracle.connect(signal),
      failed: held.lost,
      close: () => oracle.close().finally(release),
    };
  } catch (error) {
    release();
    throw error;
  }
}

async function hold(directory: string): Promise<{ held: HeldDirectory; release: () => void }> {
  let held: HeldDirectory | undefined;
  try {
    held = new HeldDirectory(resolve(directory));
    const unlock = lockDirectory(directory);
    return { held, release: () => (unlock(), held?.close()) };
  } catch (error) {
    held?.close();
    if (error instanceof CairnError) throw error;
    const { text } = (await probeWrite(directory).then(() => undefined, knownCause)) ?? causeOf(error);
    throw new CairnError("invalid", `The directory ${quote(directory)} cannot be locked: ${text}.`, { cause: error });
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
