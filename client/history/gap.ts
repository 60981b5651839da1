/** Unless a folder's history shows all that it held at that time: why not, as a clause. */
export function describeGap(keptSince: Date | undefined, at: Date | undefined): string | undefined {
  if (!keptSince) return "the folder keeps no history";
  return at && at < keptSince ? `its history is whole only from ${keptSince.toJSON()} on` : undefined;
}
