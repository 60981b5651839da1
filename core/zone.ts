export const ZONE_RULE = "1 to 64 letters, digits, dots, dashes or underscores";

export function isZone(text: string): boolean {
  return /^[\w.-]{1,64}$/.test(text);
}

/** The zone of a store that is given none. */
export function zoneOfMachine(name: string): string {
  return name.replace(/[^\w.-]/g, "-").slice(0, 64) || "localhost";
}

export interface Zoned {
  /** A store without a zone shares one with no other. */
  readonly zone?: string;
}

export function shareZone(a: Zoned, b: Zoned): boolean {
  return a === b || (a.zone !== undefined && a.zone === b.zone);
}

/** The stores of each zone, in the order in which the zones first appear. */
export function groupByZone<S extends Zoned>(stores: readonly S[]): S[][] {
  const groups = new Map<string | S, S[]>();
  for (const store of stores) groups.set(store.zone ?? store, [...(groups.get(store.zone ?? store) ?? []), store]);
  return [...groups.values()];
}

/** It stops counting at `enough`. */
export function countZones(stores: readonly Zoned[], enough = Infinity): number {
  const zones = new Set<string | Zoned>();
  for (const store of stores) if (zones.add(store.zone ?? store).size >= enough) break;
  return zones.size;
}

/** What a roster records of the store with this id. */
export function siteOf<Site extends { readonly id: string }>(
  { sites }: { readonly sites?: readonly Site[] },
  id: string,
): Site | undefined {
  return sites?.find((site) => site.id === id);
}
