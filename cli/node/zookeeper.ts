// The ZooKeeper server of a node.
import { mkdir, readdir, readFile, rm, stat, writeFile } from "node:fs/promises";
import { join, resolve } from "node:path";
import { CairnError, quote } from "../../core/errors.js";
import { writeFileDurably } from "../../disk/durable.js";
import type { ChildSpec } from "./child.js";
import { findZooKeeper, type ZooKeeperInstallation } from "./programs.js";

const MAIN_CLASS = "org.apache.zookeeper.server.quorum.QuorumPeerMain";
/** Cairn keeps a few small znodes. Its warnings are mostly stack traces for a peer that is down. */
const JVM_FLAGS = [
  "-Xmx512m",
  "-XX:+UseSerialGC",
  "-XX:+ExitOnOutOfMemoryError",
  "-XX:-UsePerfData",
  "-Dzookeeper.jmx.log4j.disable=true",
  "-Dorg.slf4j.simpleLogger.defaultLogLevel=error",
];
/** Apache's own build logs through Logback, which says everything unless it is told otherwise. */
const LOGBACK = `<configuration>
  <appender name="out" class="ch.qos.logback.core.ConsoleAppender"><encoder><pattern>%level %msg%n</pattern></encoder></appender>
  <root level="ERROR"><appender-ref ref="out"/></root>
</configuration>
`;

export function requireZooKeeper(): ZooKeeperInstallation {
  const installation = findZooKeeper();
  if (installation) return installation;
  throw new CairnError(
    "invalid",
    'This machine is to run ZooKeeper, but that or Java is missing; install the package zookeeper, as with "apt-get install zookeeper" or "brew install zookeeper", or set ZOOKEEPER_HOME.',
  );
}

/** `folder` is where it runs, and `state` a folder that the node may write in. */
export function zooKeeperSpec(folder: string, state: string, config: string): Pick<ChildSpec, "command" | "prepare"> {
  const { java, classPath } = requireZooKeeper();
  const [file, logback] = [resolve(folder, config), join(state, "logback.xml")];
  return {
    command: [java, ...JVM_FLAGS, `-Dlogback.configurationFile=${logback}`, "-cp", classPath, MAIN_CLASS, file],
    async prepare() {
      const text = await readFile(file, "utf8");
      const valueOf = (key: string): string | undefined =>
        new RegExp(`^\\s*${key}\\s*=\\s*(.*\\S)`, "m").exec(text)?.[1];
      const dataDir = valueOf("dataDir");
      if (dataDir === undefined) throw new Error(`${quote(file)} has no dataDir.`);
      await mkdir(resolve(folder, dataDir), { recursive: true });
      // ZooKeeper takes its id only from this file.
      const [id, idFile] = [valueOf("myid"), resolve(folder, dataDir, "myid")];
      if (id !== undefined && (await readFile(idFile, "utf8").catch(() => "")) !== id)
        await writeFileDurably(idFile, id);
      // On a full disk it can do without.
      await writeFile(logback, LOGBACK).catch(() => undefined);
      await removeEmptyLogs(resolve(folder, valueOf("dataLogDir") ?? dataDir));
    },
  };
}

/** A server that died just as it began a log leaves that empty, and then fails at every start. It holds no transaction. */
export async function removeEmptyLogs(dataDirectory: string): Promise<void> {
  const folder = join(dataDirectory, "version-2");
  for (const name of await readdir(folder).catch(() => []))
    if (name.startsWith("log.") && (await stat(join(folder, name))).size === 0) await rm(join(folder, name));
}
