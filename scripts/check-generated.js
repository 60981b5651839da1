// Fails unless proto/gen is what the .proto files generate. It works in a temporary directory and changes nothing.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { main, projectRoot, run } from "./commands.js";

const GENERATED = "proto/gen";

function compareWith(expected) {
  try {
    run("diff", ["-r", "-q", GENERATED, expected]);
  } catch (cause) {
    throw new Error(`${GENERATED} is out of date; run \`npm run generate\` and commit the result.`, { cause });
  }
}

main(() => {
  const scratch = mkdtempSync(join(tmpdir(), "cairn-generated-"));
  try {
    const PATH = [join(projectRoot, "node_modules", ".bin"), process.env.PATH].join(delimiter);
    run("buf", ["generate", "--output", scratch], { PATH });
    compareWith(join(scratch, GENERATED));
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
});
