const SIZE_UNITS = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"];

export function showSize(sizeBytes: number): string {
  let [amount, unit] = [sizeBytes, 0];
  for (; amount >= 1023.5 && unit < SIZE_UNITS.length - 1; unit++) amount /= 1024;
  return `${amount.toFixed(unit === 0 || amount >= 100 ? 0 : 1)}\u00a0${SIZE_UNITS[unit]}`;
}

export function showAge(ageMs: number): string {
  const seconds = Math.floor(ageMs / 1000);
  if (seconds < 120) return `${seconds} s ago`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min ago`;
  return `${Math.floor(seconds / 3600)} h ago`;
}

/** In the browser's time zone. Swedish happens to write it as ISO 8601 does. */
export function showTime(timeMs: number): string {
  return new Date(timeMs).toLocaleString("sv-SE");
}

export function showTimeOfDay(timeMs: number): string {
  return new Date(timeMs).toLocaleTimeString("sv-SE");
}

export function asSentence(clause: string): string {
  return `${clause.charAt(0).toUpperCase()}${clause.slice(1)}.`;
}

/** Stores on one machine are all in its zone, which is not worth a column. */
export function hasZones(stores: readonly { readonly zone: string }[]): boolean {
  return new Set(stores.flatMap(({ zone }) => zone || [])).size > 1;
}
