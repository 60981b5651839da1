// Bundles the compiled command into dist/bin, because finding and loading some 200 modules is most of a short
// command's time. What the source imports lazily stays in chunks of its own. Bundles the status page into dist/page.
import { chmodSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { buildSync } from "esbuild";
import { projectRoot } from "./commands.js";

const BIN = join(projectRoot, "dist", "bin");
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

const { metafile } = buildSync({
  absWorkingDir: projectRoot,
  // The index's worker and ZooKeeper's child process are looked for beside the code that starts them.
  entryPoints: {
    cairn: "dist/cli/main.js",
    worker: "dist/filestore/index/worker.js",
    "child-main": "dist/oracle/zookeeper/child-main.js",
  },
  outdir: BIN,
  bundle: true,
  splitting: true,
  format: "esm",
  platform: "node",
  target: "node20.19",
  external: [
    "better-sqlite3",
    "zookeeper",
    "pino-pretty",
    // grpc-js requires it only for channelz and load reports, which Cairn does not use.
    "@grpc/proto-loader",
  ],
  // The CommonJS packages inside require Node's own modules.
  banner: {
    js: 'import { createRequire as requireAt } from "node:module"; const require = requireAt(import.meta.url);',
  },
  // Names are kept and lines are short, so that a stack trace can still be read.
  minifyWhitespace: true,
  minifySyntax: true,
  lineLimit: 200,
  metafile: true,
  logLevel: "warning",
});
chmodSync(join(BIN, "cairn.js"), 0o755);

writeLicences(BIN, metafile);
// Tells the tests which sources are in each chunk.
writeFileSync(join(projectRoot, "dist", "bundle.json"), JSON.stringify(metafile));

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
