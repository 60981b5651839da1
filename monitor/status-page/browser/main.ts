import type { Confined, Overview, Status, StoreView, Assessment } from "../messages.js";
import { showCluster } from "./cluster.js";
import { byId, fill } from "./dom.js";
import { FileBrowser } from "./file-browser.js";
import { FileDialog } from "./file-dialog.js";
import { showTime } from "./format.js";
import { Plot } from "./plot.js";
import { ask, session, SignedOut, token } from "./server.js";
import { askForToken, signOut } from "./sign-in.js";

const POLL_MS = 1000;
const ANSWER_TIMEOUT_MS = 4000;

let stores: readonly StoreView[] = [];
let heardAtMs: number | undefined;
let browser: FileBrowser | undefined;
let plots: Plot[] | undefined;

function showAssessment({ level, title, reason, remedy }: Assessment): void {
  Object.assign(byId("assessment"), { hidden: false, className: level });
  fill(byId("assessment-title"), title);
  fill(byId("assessment-reason"), reason);
  fill(byId("assessment-remedy"), remedy);
  document.title = `${title} · Cairn`;
}

function showOverview({ self, verdict, cluster, peakShortfall, history }: Overview): void {
  showAssessment(verdict);
  fill(byId("self"), !cluster ? self : `${self} (${cluster.leader === self ? "leader" : "standby"})`);
  stores = cluster?.stores ?? [];
  byId("cluster").hidden = !cluster;
  if (cluster) showCluster(cluster, peakShortfall);
  byId("plots").hidden = false;
  plots ??= [
    new Plot(byId("traffic"), [
      ["written", "Written"],
      ["read", "Read"],
    ]),
    new Plot(byId("copying"), [
      ["repaired", "Repair"],
      ["moved", "Balance"],
    ]),
  ];
  for (const plot of plots) plot.show(history);
}

function showConfined({ confinedTo }: Confined): void {
  byId("assessment").hidden = true;
  document.title = "Files · Cairn";
  fill(byId("self"), `This token sees only ${confinedTo}`);
}

/** Hides the cluster's figures when the nameserver does not answer, so that old ones are not taken for current. */
function showLost(cause: string): void {
  const since = heardAtMs === undefined ? "" : ` Its last answer came at ${showTime(heardAtMs)}.`;
  const remedy = "Open this page on another of the cluster's machines.";
  showAssessment({ level: "unknown", title: "Safety unknown", reason: `${cause}${since}`, remedy });
  fill(byId("self"));
  stores = [];
  byId("cluster").hidden = byId("plots").hidden = true;
}

async function poll(): Promise<void> {
  try {
    const answer = await ask<Status>("status", {}, AbortSignal.timeout(ANSWER_TIMEOUT_MS));
    heardAtMs = Date.now();
    session.mayWrite = answer.mayWrite;
    byId("upload").hidden = !answer.mayWrite;
    if ("confinedTo" in answer) showConfined(answer);
    else showOverview(answer);
    byId("files").hidden = false;
    browser ??= new FileBrowser("confinedTo" in answer ? answer.confinedTo : "/");
  } catch (error) {
    if (error instanceof SignedOut) {
      // The user may choose to stay on this page, for the sake of an upload.
      showLost(error.message);
      if (token.get() !== null || heardAtMs !== undefined) return signOut(error.message);
      byId("assessment").hidden = true;
      return askForToken();
    }
    showLost((error as Error).message);
  }
  byId("sign-out").hidden = token.get() === null;
  setTimeout(() => void poll(), POLL_MS);
}

// A browser slows or freezes a tab that is out of sight.
document.addEventListener("visibilitychange", () => {
  if (heardAtMs !== undefined && Date.now() - heardAtMs > POLL_MS + ANSWER_TIMEOUT_MS)
    showLost("Asking the nameserver again.");
});
byId("sign-out").addEventListener("click", () => signOut());
new FileDialog(() => stores);
void poll();
