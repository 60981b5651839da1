export const ZONE_RULE = "1 to 64 letters, digits, dots, dashes or underscores";

export function isZone(text: string): boolean {
  return /^[\w.-]{1,64}$/.test(text);
}
