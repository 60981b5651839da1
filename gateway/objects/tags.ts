import { quote } from "../../core/errors.js";
import type { Tags } from "../../core/versioning.js";
import { S3Error } from "../errors.js";
import { percentDecode, type S3Request } from "../http/request.js";
import { malformed, type XmlContent, type XmlElement } from "../http/xml.js";

const MAX_OBJECT_TAGS = 10;
export const MAX_BUCKET_TAGS = 50;
/** Ten tags of S3's greatest length fit, unless they are in a script that takes several bytes for each letter. */
const MAX_OBJECT_TAG_BYTES = 7000;

export function tagsInXml(document: XmlElement, most = MAX_OBJECT_TAGS): Tags {
  const set = document.only("TagSet").one("TagSet");
  if (!set) throw malformed("it has no TagSet");
  return withinLimits(tagsIn(set.only("Tag")), most);
}

/** Those of an element's children that are tags. */
export function tagsIn(parent: XmlElement): Tags {
  return checked(
    parent.all("Tag").map((tag) => {
      const [key, value] = [tag.only("Key", "Value").field("Key"), tag.field("Value")];
      if (key === undefined || value === undefined) throw malformed("a Tag needs a Key and a Value");
      return [key, value];
    }),
  );
}

export function tagsInHeader(request: S3Request): Tags {
  const pairs = request.header("x-amz-tagging")?.split("&").filter(Boolean) ?? [];
  const tags = pairs.map((pair): Tags[number] => {
    const [, key = "", value = ""] = /^([^=]*)=?(.*)$/s.exec(pair.replaceAll("+", " ")) ?? [];
    try {
      return [percentDecode(key), percentDecode(value)];
    } catch {
      throw new S3Error("InvalidArgument", "x-amz-tagging must be encoded as a URL's query is, in UTF-8.");
    }
  });
  if (hasRepeats(tags)) throw new S3Error("InvalidArgument", "x-amz-tagging has a key twice.");
  return withinLimits(checked(tags), MAX_OBJECT_TAGS);
}

export function tagsAsXml(tags: Tags): XmlContent {
  return { TagSet: { Tag: tags.map(([Key, Value]) => ({ Key, Value })) } };
}

function checked(tags: Tags): Tags {
  for (const [key, value] of tags) {
    const refuse = (problem: string): S3Error =>
      new S3Error("InvalidTag", `The tag ${quote(key.slice(0, 128))} ${problem}.`);
    if (key === "" || key.length > 128 || value.length > 256)
      throw refuse("must have a key of 1 to 128 characters, and a value of up to 256");
    if (/^aws:/i.test(key)) throw refuse('begins with "aws:", which is reserved');
    if (/[^\p{L}\p{M}\p{N}\p{Z}+=._:/@-]/u.test(key + value))
      throw refuse("may have only letters, digits, spaces and + - = . _ : / @");
  }
  if (hasRepeats(tags)) throw new S3Error("InvalidTag", "Two tags have the same key.");
  return tags;
}

function hasRepeats(tags: Tags): boolean {
  return new Set(tags.map(([key]) => key)).size < tags.length;
}

function withinLimits(tags: Tags, most: number): Tags {
  if (tags.length > most) throw new S3Error("BadRequest", `There may be up to ${most} tags.`);
  if (most === MAX_OBJECT_TAGS && Buffer.byteLength(tags.flat().join("")) > MAX_OBJECT_TAG_BYTES)
    throw new S3Error("InvalidTag", `An object's tags may have ${MAX_OBJECT_TAG_BYTES} bytes in all.`);
  return tags;
}
