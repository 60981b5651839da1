#!/usr/bin/env node
// Runs the bundled command with the bytecode that the build saved, since compiling is half of a short command's time.
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { fileURLToPath } from "node:url";
import { Script } from "node:vm";

type Program = (require: NodeJS.Require, url: string) => void;

const filename = fileURLToPath(new URL("program.js", import.meta.url));

/** Without it, or if another version of Node made it, V8 compiles the source. It does not check the platform itself. */
function savedBytecode(): Buffer | undefined {
  try {
    return readFileSync(`${filename}.${process.platform}-${process.arch}`);
  } catch {
    return undefined;
  }
}

const script = new Script(readFileSync(filename, "utf8"), { filename, cachedData: savedBytecode() });
(script.runInThisContext() as Program)(createRequire(filename), import.meta.url);
