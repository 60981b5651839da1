import type { RequestListener, ServerResponse } from "node:http";
import type { Duplex } from "node:stream";
import { systemCode } from "../../core/errors.js";
import { writeXml, XML_DECLARATION } from "./xml.js";

const MAX_WAITING = 64;

const CODE_OF: Partial<Record<string, string>> = {
  HPE_HEADER_OVERFLOW: "RequestHeaderSectionTooLarge",
  HPE_INVALID_EOF_STATE: "IncompleteBody",
  ERR_HTTP_REQUEST_TIMEOUT: "RequestTimeout",
};

/**
 * Answers a connection's requests one at a time, in order. Node starts pipelined requests at once, so a put could
 * otherwise land after the delete that was sent behind it.
 */
export function oneAtATimePerConnection(respond: RequestListener): RequestListener {
  const waiting = new WeakMap<Duplex, number>();
  return (request, response) => {
    if (response.socket) return respond(request, response);
    const { socket } = request;
    const count = (change: number): number => {
      const total = (waiting.get(socket) ?? 0) + change;
      waiting.set(socket, total);
      return total;
    };
    if (count(1) > MAX_WAITING) socket.destroy();
    // On the next tick, because Node is still assigning the socket to the response.
    response.once("socket", () =>
      process.nextTick(() => {
        count(-1);
        if (!socket.destroyed) respond(request, response);
      }),
    );
  };
}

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
