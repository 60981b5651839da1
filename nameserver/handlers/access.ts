import { authorize, confine, hasRole, type Rights, type Role } from "../../core/access.js";
import { compileGlob } from "../../core/glob.js";
import { required } from "../../proto/convert.js";
import type { ListRequest, NameServer } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import { IN_AN_OUTAGE_TOO } from "../../rpc/doorkeeper.js";
import type { Policy } from "../../rpc/guard.js";

const onPath = (role: Role): readonly [Role, (request: { path: string }, rights: Rights) => void] => [
  role,
  ({ path }, rights) => authorize(rights, role, path),
];

/** Who may call what on a nameserver of a cluster that has a secret. */
export const NAMESERVER_POLICY: Policy<typeof NameServer> = {
  findLeader: ["metrics", IN_AN_OUTAGE_TOO],
  doRead: onPath("read-only"),
  list: ["read-only", confineListing],
  look: onPath("read-only"),
  readPast: onPath("read-only"),
  listPast: ["read-only", ({ list }, rights) => confineListing(required(list, "list"), rights)],
  getFolder: onPath("read-only"),
  share: onPath("read-only"),
  lock: [
    "read-only",
    ({ part }, rights) => {
      if (part.case === "claim") authorize(rights, part.value.shared ? "read-only" : "read-write", part.value.path);
    },
  ],

  doCreate: [
    "read-write",
    ({ path, beside }, rights) => {
      authorize(rights, "read-write", path);
      if (beside !== "") authorize(rights, "read-only", beside);
    },
  ],
  confirmWrite: onPath("read-write"),
  prepareDelete: onPath("read-write"),
  doDelete: onPath("read-write"),
  setFolder: [
    "read-write",
    (request, rights) => {
      authorize(rights, "read-write", request.path);
      request.onlyLonger ||= !hasRole(rights, "admin");
    },
  ],
  getBucket: [
    "read-only",
    (request, { prefix }) => {
      if (prefix !== undefined) request.within = confine(prefix, request.path);
    },
  ],
  setBucket: ["read-write", noteIfConfined],
  findVersion: onPath("read-only"),
  changeVersion: ["read-write", noteIfConfined],
  getLastVersion: "read-write",

  purge: onPath("admin"),
  status: ["admin", IN_AN_OUTAGE_TOO],
  collect: "admin",
  fsck: "admin",
  forget: "admin",
  drain: "admin",
  addCredential: "admin",
  revokeCredential: "admin",
  listCredentials: "admin",

  registerFilesAndTombstones: "server",
  confirmMinver: "server",
  heartBeat: "server",
  addFileOrTombstone: "server",
  standBy: "server",
  getCredential: "server",
};

function noteIfConfined(request: { path: string; confined: boolean }, rights: Rights): void {
  authorize(rights, "read-write", request.path);
  request.confined ||= rights.prefix !== undefined;
}

/** A pattern that reaches beyond the token's folder shows only what is inside. One that cannot reach it is refused. */
function confineListing(request: ListRequest, { prefix }: Rights): void {
  if (prefix === undefined) return;
  const start = request.pattern === "" ? request.prefix || request.tree || "/" : compileGlob(request.pattern).prefix;
  const within = confine(prefix, start);
  if (within.startsWith(request.within)) request.within = within;
  else authorize({ role: "read-only", prefix }, "read-only", request.within);
}
