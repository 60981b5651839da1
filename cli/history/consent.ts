import { abortable } from "../../core/async.js";
import { CairnError } from "../../core/errors.js";
import { canAsk, confirm } from "../terminal/confirm.js";
import { warn } from "../terminal/output.js";

export interface ConsentFlags {
  yes?: boolean;
}

/** On a terminal, says what would be lost, if anything, and fails unless the user agrees. */
export async function requireConsent(
  { yes }: ConsentFlags,
  signal: AbortSignal,
  findLosses: () => Promise<string[]> | string[],
): Promise<void> {
  if (yes || !canAsk()) return;
  const losses = await findLosses();
  if (losses.length === 0) return;
  losses.forEach(warn);
  if (!(await abortable(confirm("Go ahead? [y/N] "), signal)))
    throw new CairnError("condition_failed", "Nothing was changed.");
}
