// Node gives and takes a header's value as one character for each byte.
import { isUtf8 } from "node:buffer";

const ENCODED_WORD = /^=\?utf-8\?(?:b\?([a-z\d+/]*=*)|q\?([!->@-~]*))\?=$/i;

export function textOfHeader(value: string): string {
  const bytes = Buffer.from(value, "latin1");
  return isUtf8(bytes) ? bytes.toString() : value;
}

/** Undefined if no header can hold the text. */
export function headerOfText(text: string): string | undefined {
  return /(?![\t\x80-\x9f])\p{Cc}/u.test(text) ? undefined : Buffer.from(text).toString("latin1");
}

/** User metadata that is not ASCII travels as the encoded words of RFC 2047. */
export function decodeWords(value: string): string {
  const words = value.split(/ +/).map((word) => ENCODED_WORD.exec(word));
  if (!words.every((word) => word !== null)) return textOfHeader(value);
  const bytes = Buffer.concat(
    words.map(([, base64, quoted = ""]) => (base64 === undefined ? unquote(quoted) : Buffer.from(base64, "base64"))),
  );
  return isUtf8(bytes) ? bytes.toString() : value;
}

function unquote(quoted: string): Buffer {
  const byteOf = (_: string, hex: string): string => String.fromCharCode(parseInt(hex, 16));
  return Buffer.from(quoted.replaceAll("_", " ").replace(/=([\da-f]{2})/gi, byteOf), "latin1");
}

export function encodeWords(text: string): string {
  const survives = /^[ -~]*$/.test(text) && text.trim() === text && decodeWords(text) === text;
  return survives ? text : `=?UTF-8?B?${Buffer.from(text).toString("base64")}?=`;
}
