import { existsSync, readdirSync, realpathSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { findOnPath } from "./commands.js";

const DEBIAN_HOME = "/usr/share/zookeeper";
/** Its manifest names the other jars. */
const DEBIAN_JAR = "/usr/share/java/zookeeper.jar";
/** That jar names no logger, and without one a server that fails does not say why. */
const DEBIAN_LOGGER = "/usr/share/java/slf4j-simple.jar";
/** Where Apache's archive and Homebrew keep the jars. */
const JAR_FOLDERS = [".", "lib", "libexec", "libexec/lib"];

/** The Java program and class path that run a ZooKeeper server, or undefined if either is missing. */
export function findZooKeeper() {
  const classPath = configuredClassPath() ?? classPathFromScript() ?? debianClassPath();
  const java = findJava();
  return classPath && java ? { java, classPath } : undefined;
}

function configuredClassPath() {
  const home = process.env.ZOOKEEPER_HOME;
  if (!home || join(home, ".") === DEBIAN_HOME) return undefined;
  const classPath = classPathUnder(home);
  if (!classPath) throw new Error(`ZOOKEEPER_HOME is ${home}, which holds no ZooKeeper jar; correct it or unset it.`);
  return classPath;
}

function classPathFromScript() {
  const script = findOnPath("zkServer.sh") ?? findOnPath("zkServer");
  return script && classPathUnder(dirname(dirname(realpathSync(script))));
}

function debianClassPath() {
  return existsSync(DEBIAN_JAR) ? [DEBIAN_JAR, DEBIAN_LOGGER].join(delimiter) : undefined;
}

function classPathUnder(home) {
  const folders = JAR_FOLDERS.map((folder) => join(home, folder)).filter(holdsZooKeeperJar);
  return folders.length > 0 ? folders.map((folder) => join(folder, "*")).join(delimiter) : undefined;
}

function holdsZooKeeperJar(folder) {
  return existsSync(folder) && readdirSync(folder).some((name) => /^zookeeper.*\.jar$/.test(name));
}

function findJava() {
  const configured = process.env.JAVA_HOME && join(process.env.JAVA_HOME, "bin", "java");
  return configured && existsSync(configured) ? configured : findOnPath("java");
}
