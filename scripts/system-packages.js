import { findOnPath, run } from "./commands.js";
import { findZooKeeper } from "./find-zookeeper.js";

/** Installs Debian packages as root. Anyone else is told the command to run. */
export function installSystemPackages(names) {
  if (names.length === 0) return;
  const missing = `Not installed: ${names.join(", ")}.`;
  const install = ["install", "--yes", "--no-install-recommends", ...names];
  if (!findOnPath("apt-get")) throw new Error(`${missing} Use your system's package manager, then try again.`);
  if (process.getuid() !== 0)
    throw new Error(`${missing} Run this, then try again:\n  sudo apt-get update && sudo apt-get ${install.join(" ")}`);
  console.error(`Installing ${names.join(", ")} with apt-get.`);
  const env = { DEBIAN_FRONTEND: "noninteractive" };
  run("apt-get", ["update"], env);
  run("apt-get", install, env);
}

export function installZooKeeper() {
  if (findZooKeeper()) return;
  if (!findOnPath("apt-get"))
    throw new Error(
      "The tests need ZooKeeper and Java. Run `brew install zookeeper`, or set ZOOKEEPER_HOME to an unpacked release.",
    );
  // This package starts nothing: the system service is in `zookeeperd`.
  installSystemPackages(["zookeeper"]);
  if (!findZooKeeper()) throw new Error("ZooKeeper is installed but was not found; set ZOOKEEPER_HOME and JAVA_HOME.");
}
