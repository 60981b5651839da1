import { existsSync } from "node:fs";
import { findOnPath, run } from "./commands.js";

export function findChromium() {
  return process.env.CHROMIUM ?? ["chromium", "chromium-browser", "google-chrome"].map(findOnPath).find(Boolean);
}

/** What the tests run, by Debian package. */
const TOOLS = {
  // This package starts nothing: the system service is in `zookeeperd`.
  zookeeper: {
    // Nothing is built yet. cli/node/programs.ts finds the jars, and says what is wrong with a home that has none.
    find: () =>
      (process.env.JAVA_HOME || findOnPath("java")) &&
      (process.env.ZOOKEEPER_HOME ||
        ["zkServer.sh", "zkServer"].some(findOnPath) ||
        existsSync("/usr/share/java/zookeeper.jar")),
    remedy: "The tests need ZooKeeper and Java. Run `brew install zookeeper`, or set ZOOKEEPER_HOME and JAVA_HOME.",
  },
  prometheus: {
    find: () => findOnPath("prometheus") && findOnPath("promtool"),
    remedy: "The tests need prometheus and promtool on the PATH. Run `brew install prometheus`.",
    // The package starts a service, and the tests run their own.
    afterwards: [
      ["service", "prometheus", "stop"],
      ["update-rc.d", "prometheus", "disable"],
    ],
  },
  openssl: {
    find: () => findOnPath("openssl"),
    remedy: "The tests need openssl on the PATH. Run `brew install openssl`.",
  },
  curl: { find: () => findOnPath("curl"), remedy: "The tests need curl on the PATH. Run `brew install curl`." },
  zsh: { find: () => findOnPath("zsh"), remedy: "The tests need zsh on the PATH. Run `brew install zsh`." },
  fish: { find: () => findOnPath("fish"), remedy: "The tests need fish on the PATH. Run `brew install fish`." },
  // Only the mount's tests run these.
  ...(process.platform === "linux" &&
    Object.fromEntries(
      ["fio", "git", "rsync", "sqlite3", "vim"].map((name) => [
        name,
        { find: () => findOnPath(name), remedy: `The tests need ${name} on the PATH.` },
      ]),
    )),
  chromium: {
    find: findChromium,
    remedy: "The tests need Chromium or Chrome. Install one, or set CHROMIUM to its path.",
  },
};

/** What only `npm run s3-clients` runs, and each package's command. */
const S3_CLIENTS = { awscli: "aws", rclone: "rclone", restic: "restic", s3cmd: "s3cmd" };

/** Installs Debian packages as root, and then runs any commands. Anyone else is told what to run. */
export function installSystemPackages(names, afterwards = []) {
  if (names.length === 0) return;
  const missing = `Not installed: ${names.join(", ")}.`;
  const install = ["install", "--yes", "--no-install-recommends", ...names];
  if (!findOnPath("apt-get")) throw new Error(`${missing} Use your system's package manager, then try again.`);
  const commands = [["apt-get", "update"], ["apt-get", ...install], ...afterwards];
  if (process.getuid() !== 0)
    throw new Error(
      `${missing} Run this, then try again:\n  ${commands.map((words) => `sudo ${words.join(" ")}`).join(" && ")}`,
    );
  console.error(`Installing ${names.join(", ")} with apt-get.`);
  for (const [program, ...args] of commands) run(program, args, { DEBIAN_FRONTEND: "noninteractive" });
}

/** Installs those of the named tools that are missing, in one go. */
export function installTools(names = Object.keys(TOOLS)) {
  const findMissing = () => names.filter((name) => !TOOLS[name].find());
  const missing = findMissing();
  if (findOnPath("apt-get"))
    installSystemPackages(
      missing,
      missing.flatMap((name) => TOOLS[name].afterwards ?? []),
    );
  const remedies = findMissing().map((name) => TOOLS[name].remedy);
  if (remedies.length > 0) throw new Error(remedies.join("\n"));
}

/** Debian's own where there are such, since another `aws` may be on the PATH. */
export function installS3Clients() {
  const has = findOnPath("apt-get") ? (command) => existsSync(`/usr/bin/${command}`) : findOnPath;
  const lacksBoto3 = findOnPath("apt-get") && !existsSync("/usr/lib/python3/dist-packages/boto3");
  const missing = Object.keys(S3_CLIENTS).filter((name) => !has(S3_CLIENTS[name]));
  installSystemPackages(lacksBoto3 ? [...missing, "python3-boto3"] : missing);
}
