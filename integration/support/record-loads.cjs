// Preloaded into a process. At its exit, it writes every script and native addon that was loaded to LOADS_FILE,
// with the functions of the bundle that ran. A bundled source that is run lazily is a function of its own name.
const { writeFileSync } = require("node:fs");
const { Session } = require("node:inspector");

const loaded = [];
const { dlopen } = process;
process.dlopen = (module, file, ...rest) => {
  loaded.push(file);
  return dlopen(module, file, ...rest);
};

const session = new Session();
session.connect();
session.on("Debugger.scriptParsed", ({ params }) => loaded.push(params.url));
session.post("Debugger.enable");
session.post("Profiler.enable");
session.post("Profiler.startPreciseCoverage", { callCount: true });
process.on("exit", () =>
  session.post("Profiler.takePreciseCoverage", (_, { result }) => {
    const { functions = [] } = result.find(({ url }) => url.endsWith("/bin/program.js")) ?? {};
    const ran = functions.filter(({ ranges }) => ranges[0].count > 0).map(({ functionName }) => functionName);
    writeFileSync(process.env.LOADS_FILE, JSON.stringify({ loaded, ran }));
  }),
);
