import XmlBuilder from "fast-xml-builder";
import { SaxesParser } from "saxes";
import { messageOf, quote } from "../../core/errors.js";
import { S3Error } from "../errors.js";

export const XML_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n';
const NAMESPACE = "http://s3.amazonaws.com/doc/2006-03-01/";
/** Enough for 10,000 parts with every field. */
const MAX_ELEMENTS = 100_000;
/**
 * The most characters that XML forbids to accept in one document. The parser makes an Error for each, which is slow.
 */
const MAX_DISALLOWED = 10_000;

/** A list repeats its element, and what is undefined is left out. */
export interface XmlContent {
  readonly [name: string]: string | number | boolean | undefined | XmlContent | readonly (XmlContent | string)[];
}

export type XmlItem = readonly [name: string, content: XmlContent];

const NAMED_ENTITIES: Record<string, string> = { "&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;" };

const builder = new XmlBuilder({
  ignoreAttributes: false,
  // The library's own escaping leaves a carriage return as it is, which a reader would turn into a line feed.
  processEntities: false,
  tagValueProcessor: (_, value) =>
    String(value).replace(
      /[&<>"\p{Cc}\u2028\ufffe\uffff]/gu,
      (character) => NAMED_ENTITIES[character] ?? `&#${character.charCodeAt(0)};`,
    ),
});

/** A document without its XML declaration. As in S3, an error has no namespace. */
export function writeXml(root: string, content: XmlContent | string): string {
  const fields = typeof content === "string" ? { "#text": content } : content;
  return builder.build({ [root]: root === "Error" ? fields : { "@_xmlns": NAMESPACE, ...fields } });
}

/** For elements of several names whose order matters. They come after `content`, which cannot be empty. */
export function writeXmlWithItems(root: string, content: XmlContent, items: readonly XmlItem[]): string {
  const end = `</${root}>`;
  const middle = items.map(([name, item]) => builder.build({ [name]: item })).join("");
  return writeXml(root, content).slice(0, -end.length) + middle + end;
}

export class XmlElement {
  text = "";
  readonly children: XmlElement[] = [];

  constructor(readonly name: string) {}

  all(name: string): XmlElement[] {
    return this.children.filter((child) => child.name === name);
  }

  /** Refuses any other child, and any text, which would be ignored. */
  only(...names: string[]): this {
    const other = this.children.find(({ name }) => !names.includes(name));
    if (other) throw malformed(`${this.name} has no ${quote(other.name.slice(0, 100))}`);
    if (this.text.trim() !== "") throw malformed(`${this.name} has no text of its own`);
    return this;
  }

  one(name: string): XmlElement | undefined {
    const [child, ...others] = this.all(name);
    if (others.length > 0) throw malformed(`${name} is there twice`);
    return child;
  }

  /** The text of the one child of that name, exactly as it was sent. */
  field(name: string): string | undefined {
    const child = this.one(name);
    if (child?.children.length) throw malformed(`${name} must be one piece of text`);
    return child?.text;
  }

  integer(name: string): number | undefined {
    const text = this.field(name);
    if (text !== undefined && !/^-?\d{1,15}$/.test(text.trim())) throw malformed(`${name} must be a whole number`);
    return text === undefined ? undefined : Number(text);
  }

  boolean(name: string): boolean | undefined {
    const text = this.field(name)?.trim().toLowerCase();
    if (text !== undefined && text !== "true" && text !== "false") throw malformed(`${name} must be true or false`);
    return text === undefined ? undefined : text === "true";
  }
}

export function readXml(text: string, root: string): XmlElement {
  const document = new XmlElement("");
  const open = [document];
  let [elements, disallowed] = [0, 0];
  const addText = (piece: string): void => void ((open.at(-1) as XmlElement).text += piece);
  // XML 1.1 would normalise some characters as line ends, and so turn one key into another.
  const parser = new SaxesParser({ defaultXMLVersion: "1.0", forceXMLVersion: true });
  // XML has no way to write some characters that a key may have, and the SDKs send those as they are.
  parser.on("error", (error) => {
    if (!/^[\d:]+ disallowed character\.$/.test(error.message) || ++disallowed > MAX_DISALLOWED) throw error;
  });
  parser.on("doctype", () => parser.fail("it has a document type declaration"));
  parser.on("opentag", ({ name }) => {
    if (++elements > MAX_ELEMENTS) parser.fail("it has too many elements");
    const element = new XmlElement(name.slice(name.indexOf(":") + 1));
    open.at(-1)?.children.push(element);
    open.push(element);
  });
  parser.on("closetag", () => open.pop());
  parser.on("text", addText);
  parser.on("cdata", addText);
  try {
    parser.write(text).close();
  } catch (error) {
    throw malformed(messageOf(error).slice(0, 200).replace(/\.$/, ""));
  }
  const [element] = document.all(root);
  if (!element) throw malformed(`its root must be ${root}`);
  return element;
}

export function malformed(cause: string): S3Error {
  return new S3Error("MalformedXML", `The request's XML is not as S3 defines it: ${cause}.`);
}
