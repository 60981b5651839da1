import type { ServerResponse } from "node:http";
import type { Duplex } from "node:stream";
import { systemCode } from "../../core/errors.js";
import { writeXml, XML_DECLARATION } from "./xml.js";

const CODE_OF: Partial<Record<string, string>> = {
  HPE_HEADER_OVERFLOW: "RequestHeaderSectionTooLarge",
  HPE_INVALID_EOF_STATE: "IncompleteBody",
  ERR_HTTP_REQUEST_TIMEOUT: "RequestTimeout",
};

/**
 * Answers 400 to a request that Node could not read, and closes the connection. It sends nothing if that could be taken
 * for the answer to an earlier request.
 */
export function refuseUnreadable(error: Error, socket: Duplex, underWay: ServerResponse | undefined): void {
  if (socket.writable && !underWay?.headersSent && !underWay?.req.complete) {
    const Code = CODE_OF[systemCode(error) ?? ""] ?? "InvalidRequest";
    const body = XML_DECLARATION + writeXml("Error", { Code, Message: `${error.message}.` });
    const headers = `Connection: close\r\nContent-Type: application/xml\r\nContent-Length: ${Buffer.byteLength(body)}`;
    socket.write(`HTTP/1.1 400 Bad Request\r\n${headers}\r\n\r\n${body}`);
  }
  socket.destroy();
}
