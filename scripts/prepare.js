// npm runs this before it packs, and after it installs in a clone, which is how an install from a git URL is built.
import { main } from "./commands.js";
import { canCompile, compile } from "./compile.js";
import { installDependencies } from "./dependencies.js";

const { CAIRN_SKIP_PREPARE, npm_command: command } = process.env;

main(() => {
  // `npx cairn` in a clone would otherwise build before every command.
  if (CAIRN_SKIP_PREPARE || command === "exec") return;
  if (command === "pack" || command === "publish") installDependencies();
  // An install with --omit=dev has no compiler, and keeps the build that is there.
  if (canCompile()) compile();
});
