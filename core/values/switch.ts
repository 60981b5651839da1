/** Undefined for a word that is neither on nor off. */
export function parseSwitch(text: string): boolean | undefined {
  if (/^(1|true|t|yes|y|on|enabled?)$/i.test(text.trim())) return true;
  return /^(0|false|f|no|n|off|disabled?|none|null|)$/i.test(text.trim()) ? false : undefined;
}
