import type { OutgoingHttpHeaders, ServerResponse } from "node:http";
import { abortable, deferred } from "../../core/async.js";
import { release } from "../../core/buffers.js";
import type { S3Error } from "../errors.js";
import { writeXml, writeXmlWithItems, XML_DECLARATION, type XmlContent, type XmlItem } from "./xml.js";

const XML_TYPE = { "content-type": "application/xml" };
/** Clients give up on a silent connection after 60 s or so. */
const KEEP_ALIVE_MS = 10_000;

/** The answer to one request. */
export class Reply {
  /** `withKeepAlive` has already sent a 200, so the result or the error must follow as XML in its body. */
  private keepingAlive = false;
  private added: OutgoingHttpHeaders = {};

  constructor(
    private readonly response: ServerResponse,
    private readonly requestId: string,
    private readonly signal: AbortSignal,
    private readonly idleMs: number,
  ) {}

  /** For whichever answer is given. */
  addHeaders(headers: OutgoingHttpHeaders): void {
    this.added = { ...this.added, ...headers };
  }

  empty(status: number, headers: OutgoingHttpHeaders = {}): void {
    const length = status === 204 || status === 304 ? undefined : (headers["content-length"] ?? 0);
    this.begin(status, { ...headers, "content-length": length }).end();
  }

  xml(root: string, content: XmlContent | string, headers: OutgoingHttpHeaders = {}, status = 200): void {
    this.document(writeXml(root, content), headers, status);
  }

  xmlWithItems(root: string, content: XmlContent, items: readonly XmlItem[]): void {
    this.document(writeXmlWithItems(root, content, items));
  }

  json(text: string): void {
    this.begin(200, { "content-type": "application/json", "content-length": Buffer.byteLength(text) }).end(text);
  }

  /** XML that has been written already. */
  document(document: string, headers: OutgoingHttpHeaders = {}, status = 200): void {
    if (this.keepingAlive) return void this.response.end(document);
    const body = Buffer.from(XML_DECLARATION + document);
    this.begin(status, { ...headers, ...XML_TYPE, "content-length": body.length }).end(body);
  }

  async stream(status: number, headers: OutgoingHttpHeaders, pieces: AsyncIterable<Uint8Array>): Promise<void> {
    const { response } = this;
    for await (const piece of pieces) {
      if (!response.headersSent) this.begin(status, headers);
      if (!response.write(piece, (error) => error ?? release(piece))) await this.drained();
    }
    (response.headersSent ? response : this.begin(status, headers)).end();
  }

  /** As S3 does: if the work takes long, answers 200 at once and sends spaces. A failure then comes in the body. */
  async withKeepAlive<T>(work: Promise<T>): Promise<T> {
    const timer = setInterval(
      () => {
        if (this.keepingAlive) return void this.response.write(" ");
        this.keepingAlive = true;
        this.begin(200, XML_TYPE).write(XML_DECLARATION);
      },
      Math.min(KEEP_ALIVE_MS, this.idleMs / 2),
    );
    return work.finally(() => clearInterval(timer));
  }

  fail({ code, status, message, headers }: S3Error, resource: string): void {
    // Part of an object has been sent, so the only way to report the failure is to cut the connection.
    if (this.response.headersSent && !this.keepingAlive) return void this.response.destroy();
    if (status === 304) return this.empty(status, headers);
    this.xml("Error", { Code: code, Message: message, Resource: resource, RequestId: this.requestId }, headers, status);
  }

  private begin(status: number, { "content-length": length, ...others }: OutgoingHttpHeaders): ServerResponse {
    // The length goes last: once it has seen one, Node encodes a Content-Disposition a second time.
    const headers = { "x-amz-request-id": this.requestId, ...this.added, ...others, "content-length": length };
    const given = Object.entries(headers).filter(([, value]) => value !== undefined);
    return this.response.writeHead(status, Object.fromEntries(given));
  }

  private async drained(): Promise<void> {
    const { promise, resolve } = deferred();
    this.response.once("drain", resolve);
    await abortable(promise, this.signal);
  }
}
