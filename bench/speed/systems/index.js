import { LAST_RELEASE } from "../../../integration/release/released-commits.js";
import { whyNoFuse } from "../../../integration/support/mount.js";
import { whyMissing } from "../../../scripts/build-release.js";
import { startCairn, startRelease, startSecuredCairn } from "./cairn.js";
import { startDelayedCairn } from "./delayed-cairn.js";
import { startDisk } from "./disk.js";
import { glusterObstacle, startGlusterFs } from "./glusterfs.js";
import { mooseObstacle, startMooseFs } from "./moosefs.js";
import { startMountedCairn } from "./mount.js";
import { IN_NAMESPACES } from "./peer.js";

/** `start(directory, settings)` resolves to what the workload needs, with `stop()` beside it. */
export const SYSTEMS = {
  cairn: { title: "Cairn", start: startCairn, hasCommand: true },
  secured: { title: "With TLS", start: startSecuredCairn },
  mount: { title: "Mounted", start: startMountedCairn, obstacle: whyNoFuse },
  release: { title: "Last release", start: startRelease, hasCommand: true, obstacle: () => whyMissing(LAST_RELEASE) },
  disk: { title: "Plain files", start: startDisk },
  moosefs: { title: "MooseFS", start: startMooseFs, peer: true, obstacle: mooseObstacle, launcher: IN_NAMESPACES },
  glusterfs: {
    title: "GlusterFS",
    start: startGlusterFs,
    peer: true,
    obstacle: glusterObstacle,
    launcher: IN_NAMESPACES,
  },
};

export const DELAY_MS = 2;

/** The two sides of the delay phase. They are given only the large file. */
export const PROXIED = {
  undelayed: { title: "Cairn, proxied", start: (directory) => startDelayedCairn(directory, 0) },
  delayed: { title: "Cairn, delayed", start: (directory) => startDelayedCairn(directory, DELAY_MS) },
};

/** Loaded late, so that no other system's client carries the SDK. */
const gateway = (client) => async (directory) => (await import("./gateway.js")).startGateway(directory, client);

/** The clients of the gateway phase. They too are given only the large file. */
export const THROUGH_GATEWAY = {
  curl: { title: "curl, with presigned URLs", start: gateway("curl") },
  sdk: { title: "The AWS SDK, as it comes", start: gateway("sdk") },
};

export const LARGE_ONLY = { ...THROUGH_GATEWAY, ...PROXIED };
