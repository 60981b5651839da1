// Bundles the compiled command into dist/bin, because finding, loading and compiling some 200 modules is most of a short
// command's time. What the source imports lazily is still run lazily. Bundles the status page into dist/page.
import { chmodSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setFlagsFromString } from "node:v8";
import { Script } from "node:vm";
import { buildSync } from "esbuild";
import { projectRoot } from "./commands.js";

const BIN = join(projectRoot, "dist", "bin");
const PROGRAM = join(BIN, "program.js");
const PAGE = join(projectRoot, "dist", "page");

function licenceOf(folder) {
  const { name, version, license } = JSON.parse(readFileSync(join(folder, "package.json"), "utf8"));
  const files = readdirSync(folder).filter((file) => /^(licen[cs]e|notice)/i.test(file));
  const texts = files.map((file) => readFileSync(join(folder, file), "utf8"));
  return [`==== ${name} ${version}: ${license}`, ...texts].join("\n\n");
}

function writeLicences(outdir, { inputs }) {
  const packages = Object.keys(inputs).flatMap((path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []);
  const licences = [...new Set(packages)].sort().map((folder) => licenceOf(join(projectRoot, folder)));
  writeFileSync(
    join(outdir, "LICENSES.txt"),
    `The packages that are bundled in this folder.\n\n${licences.join("\n\n")}\n`,
  );
}

/** Compiles every function, and not only those that run at once. */
function bytecodeOf(filename) {
  setFlagsFromString("--no-lazy");
  const script = new Script(readFileSync(filename, "utf8"), { filename });
  // V8 takes bytecode only under the flags that it was saved with.
  setFlagsFromString("--lazy");
  return script.createCachedData();
}

const FOR_NODE = {
  absWorkingDir: projectRoot,
  bundle: true,
  platform: "node",
  target: "node20.19",
  external: [
    "better-sqlite3",
    "zookeeper",
    "pino-pretty",
    // grpc-js requires it only for channelz and load reports, which Cairn does not use.
    "@grpc/proto-loader",
  ],
  // Names are kept and lines are short, so that a stack trace can still be read.
  minifyWhitespace: true,
  minifySyntax: true,
  lineLimit: 200,
  metafile: true,
  logLevel: "warning",
};

// One function for cli/launcher.ts to call, since Node 20 cannot give saved bytecode to a module.
const program = buildSync({
  ...FOR_NODE,
  entryPoints: ["dist/cli/main.js"],
  outfile: PROGRAM,
  format: "cjs",
  banner: { js: '(function (require, launcherUrl) { "use strict";' },
  footer: { js: "})" },
  define: { "import.meta.url": "launcherUrl" },
  supported: { "dynamic-import": false },
});
writeFileSync(`${PROGRAM}.${process.platform}-${process.arch}`, bytecodeOf(PROGRAM));

// The index's worker and ZooKeeper's child process are looked for beside the code that starts them.
const entries = buildSync({
  ...FOR_NODE,
  entryPoints: {
    cairn: "dist/cli/launcher.js",
    worker: "dist/filestore/index/worker.js",
    "child-main": "dist/oracle/zookeeper/child-main.js",
  },
  outdir: BIN,
  format: "esm",
});
chmodSync(join(BIN, "cairn.js"), 0o755);

writeLicences(BIN, { inputs: { ...program.metafile.inputs, ...entries.metafile.inputs } });
// Tells the tests what each source imports.
writeFileSync(join(projectRoot, "dist", "bundle.json"), JSON.stringify(program.metafile.inputs));

const page = buildSync({
  absWorkingDir: projectRoot,
  entryPoints: ["index.html", "icon.svg", "main.ts", "style.css"].map((file) => `monitor/status-page/browser/${file}`),
  loader: { ".html": "copy", ".svg": "copy" },
  outdir: PAGE,
  bundle: true,
  format: "esm",
  target: "es2023",
  minify: true,
  metafile: true,
  logLevel: "warning",
});
writeLicences(PAGE, page.metafile);
