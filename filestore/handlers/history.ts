import { maxVersion, validateEntry } from "../../core/entry.js";
import { CairnError } from "../../core/errors.js";
import { isHidden } from "../../core/hidden.js";
import { entryFromWire } from "../../proto/convert.js";
import type { FileStore } from "../../proto/gen/cairn/v1/filestore_pb.js";
import type { Handlers } from "../../rpc/service.js";
import type { Space } from "../blobs/space.js";
import type { EntryIndex } from "../index/entry-index.js";
import type { Fencing } from "../membership/fencing.js";
import type { Keeping } from "../membership/keeping.js";
import type { LeaderLink } from "../membership/leader-link.js";

export interface HistoryParts {
  readonly index: EntryIndex;
  readonly space: Space;
  readonly link: LeaderLink;
  readonly fencing: Fencing;
  readonly keeping: Keeping;
}

export function historyHandlers(parts: HistoryParts): Pick<Handlers<typeof FileStore>, "keepFolders" | "putHidden"> {
  const { index, space, link, fencing, keeping } = parts;
  return {
    async keepFolders(request) {
      await link.registrationNamed(request.session);
      keeping.setFolders(request);
      return {};
    },

    async putHidden({ term, entries: sent }) {
      const entries = sent.map(entryFromWire);
      entries.forEach(validateEntry);
      if (!term || entries.some(({ path, revision, version }) => !isHidden(path) || version !== revision))
        throw new CairnError(
          "invalid",
          "PutHidden takes a term, and hidden entries whose versions are their revisions.",
        );
      await fencing.admit(term, entries.map(({ revision }) => revision).reduce(maxVersion, 0n));
      space.requireWritableIndex();
      const { reported } = await index.commit("putHidden", { entries, epoch: term.epoch });
      await reported;
      return {};
    },
  };
}
