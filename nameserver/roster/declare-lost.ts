import type { MessageInitShape } from "@bufbuild/protobuf";
import { CairnError, quote } from "../../core/errors.js";
import { siteOf } from "../../core/zone.js";
import type { ForgetResponseSchema } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import type { LeaderView } from "../view/leader-view.js";
import { awaitServing } from "../view/serving.js";
import type { Vouching } from "./vouching.js";

const PATHS_SHOWN = 100;

/** Rule 8 (partial view): the operator's word that a store is not coming back. Resolves to what was at stake. */
export async function declareLost(
  view: LeaderView,
  vouching: Vouching,
  id: string,
  preview: boolean,
): Promise<MessageInitShape<typeof ForgetResponseSchema>> {
  await awaitServing(view);
  const { znodes, namespace } = view;
  return view.mutexes.roster.run(async () => {
    const { stores, lost } = znodes.roster;
    const member = view.members.all.find((candidate) => candidate.id === id);
    if (member)
      throw new CairnError(
        "invalid",
        `The store ${id} is registered from ${member.address}; only one that is away can be declared lost, which takes two missed heartbeats.`,
      );
    if (!stores.includes(id)) {
      if (!view.members.absentees.has(id) && !siteOf(znodes.roster, id))
        throw new CairnError(
          "not_found",
          `No store on the roster has the id ${quote(id.slice(0, 64))}; see "cairn admin status".`,
        );
      if (!preview) await view.members.forget(id);
      return { onRoster: false };
    }
    const unavailablePaths: string[] = [];
    for (const path of namespace.unavailable()) if (unavailablePaths.push(path) === PATHS_SHOWN) break;
    const stakes = {
      onRoster: true,
      partial: !view.complete,
      unavailableFiles: BigInt(namespace.unavailableCount),
      unavailablePaths,
      stillAwaited: view.members.away.filter((other) => other !== id && !lost.includes(other)),
    };
    if (!preview) vouching.noteDeclaredLoss();
    if (preview || lost.includes(id)) return stakes;
    await znodes.changeRoster({ lost: [...lost, id] });
    view.runtime.log.warn({ store: id }, "the operator has declared a store lost");
    view.members.noteChange(`the store ${id} was declared lost`);
    return stakes;
  });
}
