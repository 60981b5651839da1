// Finds the other programs that a node needs.
import { existsSync, readdirSync, realpathSync } from "node:fs";
import { delimiter, dirname, join, resolve } from "node:path";
import { CairnError, quote } from "../../core/errors.js";

const DEBIAN_HOME = "/usr/share/zookeeper";
/** Its manifest names the other jars. */
const DEBIAN_JAR = "/usr/share/java/zookeeper.jar";
/** That jar names no logger, and without one a server that fails does not say why. */
const DEBIAN_LOGGER = "/usr/share/java/slf4j-simple.jar";
/** Where Apache's archive and Homebrew keep the jars. */
const JAR_FOLDERS = [".", "lib", "libexec", "libexec/lib"];

export interface ZooKeeperInstallation {
  readonly java: string;
  readonly classPath: string;
}

export function findOnPath(name: string): string | undefined {
  const folders = (process.env.PATH ?? "").split(delimiter).filter(Boolean);
  return folders.map((folder) => resolve(folder, name)).find((path) => existsSync(path));
}

/** Undefined if ZooKeeper or Java is missing. */
export function findZooKeeper(): ZooKeeperInstallation | undefined {
  const classPath = configuredClassPath() ?? classPathFromScript() ?? debianClassPath();
  const java = findJava();
  return classPath && java ? { java, classPath } : undefined;
}

function configuredClassPath(): string | undefined {
  const home = process.env.ZOOKEEPER_HOME;
  if (!home || join(home, ".") === DEBIAN_HOME) return undefined;
  const classPath = classPathUnder(home);
  if (!classPath)
    throw new CairnError(
      "invalid",
      `ZOOKEEPER_HOME is ${quote(home)}, which holds no ZooKeeper jar; correct it or unset it.`,
    );
  return classPath;
}

function classPathFromScript(): string | undefined {
  const script = findOnPath("zkServer.sh") ?? findOnPath("zkServer");
  return script && classPathUnder(dirname(dirname(realpathSync(script))));
}

function debianClassPath(): string | undefined {
  return existsSync(DEBIAN_JAR) ? [DEBIAN_JAR, DEBIAN_LOGGER].join(delimiter) : undefined;
}

function classPathUnder(home: string): string | undefined {
  const folders = JAR_FOLDERS.map((folder) => resolve(home, folder)).filter(holdsZooKeeperJar);
  return folders.length > 0 ? folders.map((folder) => join(folder, "*")).join(delimiter) : undefined;
}

function holdsZooKeeperJar(folder: string): boolean {
  return existsSync(folder) && readdirSync(folder).some((name) => /^zookeeper.*\.jar$/.test(name));
}

function findJava(): string | undefined {
  const configured = process.env.JAVA_HOME && join(process.env.JAVA_HOME, "bin", "java");
  return configured && existsSync(configured) ? configured : findOnPath("java");
}
