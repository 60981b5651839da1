import type { MessageInitShape } from "@bufbuild/protobuf";
import type { Entry } from "../../core/entry.js";
import { CairnError } from "../../core/errors.js";
import { describeKey } from "../../core/hidden.js";
import { entryToWire } from "../../proto/convert.js";
import type { DoReadResponseSchema } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import { type Revision, soundHolders } from "../namespace/namespace.js";
import { shuffled, suspectsLast } from "../placement/repair-plan.js";
import type { LeaderView } from "../view/leader-view.js";
import type { Member } from "../view/member.js";
import { unsettled } from "./lookup.js";

/** Tells a reader of `entry` to go to the holders of `revision`, which is the file or its history entry. */
export function whereToRead(
  view: LeaderView,
  entry: Entry,
  { revision, certain }: { revision: Revision<Member>; certain: boolean },
): MessageInitShape<typeof DoReadResponseSchema> {
  const { path } = revision.entry;
  if (revision.holders.length === 0)
    throw new CairnError("unavailable", `Every store that holds ${describeKey(path)} is away; bring one back.`);
  if (view.complete && !certain) throw unsettled(path);
  return {
    entry: entryToWire(entry),
    replicas: replicasOf(view, revision),
    damagedReplicas: revision.damaged.map(({ address }) => address),
    stale: !certain,
  };
}

export function replicasOf({ runtime }: LeaderView, revision: Revision<Member> | undefined): string[] {
  return suspectsLast(shuffled(revision ? soundHolders(revision) : [], runtime.random)).map(({ address }) => address);
}
