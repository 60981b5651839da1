// Reads a form as far as its file, which is then streamed. As in S3, what follows the file is ignored.
import type { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { Busboy } from "@fastify/busboy";
import { deferred, ignore } from "../../core/async.js";
import { quote } from "../../core/errors.js";
import { KiB, MiB } from "../../core/limits.js";
import { S3Error } from "../errors.js";
import type { S3Request } from "../http/request.js";

const FILENAME = "${filename}";
const MAX_FIELD_BYTES = 20 * KiB;
/** With their framing, and the first piece of the file. */
const MAX_BYTES_BEFORE_FILE = 1 * MiB;

export interface Form {
  /** By lowercase name, with the file's name in place of `${filename}`. */
  readonly fields: ReadonlyMap<string, string>;
  /** Throws at its end unless the form is whole. */
  readonly file: AsyncIterable<Buffer>;
}

export function isForm({ method, query, headers }: S3Request): boolean {
  const hasParameters = [...query.keys()].some((name) => !/^x-/i.test(name));
  return method === "POST" && !hasParameters && /^multipart\/form-data/i.test(headers.get("content-type") ?? "");
}

export async function readForm(request: S3Request, incoming: AsyncIterable<Buffer>): Promise<Form> {
  const parser = parserFor(request);
  const fields = new Map<string, string>();
  const found = deferred<{ stream: Readable; name: string }>();
  let [hasFile, fieldBytes, readBytes] = [false, 0, 0];
  const tooLong = (): S3Error =>
    new S3Error("MaxPostPreDataLengthExceededError", `The fields before the file may have ${MAX_FIELD_BYTES} bytes.`);
  parser.on("field", (sentName = "", value) => {
    if (hasFile) return;
    const name = sentName.toLowerCase();
    if ((fieldBytes += Buffer.byteLength(name + value) + 1) > MAX_FIELD_BYTES) found.reject(tooLong());
    else if (fields.has(name)) found.reject(new S3Error("InvalidArgument", `The form has ${quote(name)} twice.`));
    else fields.set(name, value);
  });
  parser.on("file", (_, stream, name = "") => {
    stream.on("error", ignore);
    if (hasFile) return void stream.resume();
    hasFile = true;
    found.resolve({ stream, name });
  });
  async function* copies(): AsyncGenerator<Buffer> {
    for await (const chunk of incoming) {
      if (!hasFile && readBytes > MAX_BYTES_BEFORE_FILE) throw tooLong();
      readBytes += chunk.length;
      yield Buffer.from(chunk);
    }
  }
  const parsed = pipeline(copies, parser).catch((error: unknown) => {
    throw error instanceof S3Error ? error : malformedForm();
  });
  parsed.then(() => found.reject(new S3Error("InvalidArgument", 'The form has no field "file".')), found.reject);

  const { stream, name } = await found.promise;
  parsed.catch((error: Error) => stream.destroy(error));
  async function* file(): AsyncGenerator<Buffer> {
    try {
      for await (const piece of stream) yield piece as Buffer;
    } catch (error) {
      throw error instanceof S3Error ? error : malformedForm();
    }
    await parsed;
  }
  const names = [...fields.values()].reduce((count, value) => count + value.split(FILENAME).length - 1, 0);
  if (names * Buffer.byteLength(name) > MAX_FIELD_BYTES) throw tooLong();
  const filled = [...fields].map(([field, value]) => [field, value.replaceAll(FILENAME, () => name)] as const);
  return { fields: new Map(filled), file: file() };
}

function parserFor(request: S3Request): InstanceType<typeof Busboy> {
  try {
    return new Busboy({
      headers: { "content-type": request.header("content-type") ?? "" },
      isPartAFile: (name) => name?.toLowerCase() === "file",
      limits: { fieldSize: MAX_FIELD_BYTES + 1 },
    });
  } catch {
    throw malformedForm();
  }
}

function malformedForm(): S3Error {
  return new S3Error("MalformedPOSTRequest", "The body is not well-formed multipart/form-data.");
}
