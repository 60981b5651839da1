// Preloaded into a process. At its exit, it writes every script and native addon that was loaded to LOADS_FILE.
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
process.on("exit", () => writeFileSync(process.env.LOADS_FILE, JSON.stringify(loaded)));
