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

export function countZones(stores: readonly Zoned[]): number {
  return stores.filter((store, position) => stores.findIndex((other) => shareZone(store, other)) === position).length;
}
