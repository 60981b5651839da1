export const ZONE_RULE = "1 to 64 letters, digits, dots, dashes or underscores";

export function isZone(text: string): boolean {
  return /^[\w.-]{1,64}$/.test(text);
}

export interface Zoned {
  /** A store without a zone shares one with no other. */
  readonly zone?: string;
}

export function shareZone(a: Zoned, b: Zoned): boolean {
  return a === b || (a.zone !== undefined && a.zone === b.zone);
}

export function countZones(stores: readonly Zoned[]): number {
  return stores.filter((store, position) => stores.findIndex((other) => shareZone(store, other)) === position).length;
}
