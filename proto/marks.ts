import type { MessageInitShape } from "@bufbuild/protobuf";
import { CairnError } from "../core/errors.js";
import { LOCK_MODES, type LockMode, type Marks, NO_MARKS, type Retention, type Tags } from "../core/versioning.js";
import type * as wire from "./gen/cairn/v1/nameserver_pb.js";

/** A field that is absent stays as it is. A `retention` of null ends the one that there is. */
export type MarkChanges = Partial<Omit<Marks, "retention">> & { readonly retention?: Retention | null };

export function marksToWire({
  tags,
  isPublic,
  retention,
  legalHold,
}: MarkChanges): MessageInitShape<typeof wire.MarksSchema> {
  return {
    tags: tags && { keys: tags.map(([key]) => key), values: tags.map(([, value]) => value) },
    isPublic,
    retention: retention
      ? { mode: retention.mode, untilMs: BigInt(retention.untilMs) }
      : retention === null
        ? {}
        : undefined,
    legalHold,
  };
}

export function changesFromWire({ tags, isPublic, retention, legalHold }: Partial<wire.Marks> = {}): MarkChanges {
  return {
    tags: tags?.keys.map((key, index): Tags[number] => [key, tags.values[index] ?? ""]),
    isPublic,
    retention:
      retention && (retention.mode ? { mode: modeOf(retention.mode), untilMs: Number(retention.untilMs) } : null),
    legalHold,
  };
}

export function marksFromWire(marks: wire.Marks | undefined): Marks {
  if (!marks) return NO_MARKS;
  const { tags = [], isPublic = false, retention, legalHold } = changesFromWire(marks);
  return { tags, isPublic, retention: retention ?? undefined, legalHold };
}

export function modeOf(text: string): LockMode {
  const mode = LOCK_MODES.find((known) => known === text);
  if (mode) return mode;
  throw new CairnError("invalid", `A lock's mode is ${LOCK_MODES.join(" or ")}.`);
}
