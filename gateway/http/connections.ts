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

/** Node starts pipelined requests at once, and a put could then land after the delete that was sent behind it. */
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
    // Not at once: Node is in the middle of handing the socket over.
    response.once("socket", () =>
      process.nextTick(() => {
        count(-1);
        if (!socket.destroyed) respond(request, response);
      }),
    );
  };
}

/** For what is not HTTP. The refusal must not pass for the answer to a sound request before it. */
export function refuseUnreadable(error: Error, socket: Duplex, underWay: ServerResponse | undefined): void {
  if (socket.writable && !underWay?.headersSent && !underWay?.req.complete) {
    const Code = CODE_OF[systemCode(error) ?? ""] ?? "InvalidRequest";
    const body = XML_DECLARATION + writeXml("Error", { Code, Message: `${error.message}.` });
    const headers = `Connection: close\r\nContent-Type: application/xml\r\nContent-Length: ${Buffer.byteLength(body)}`;
    socket.write(`HTTP/1.1 400 Bad Request\r\n${headers}\r\n\r\n${body}`);
  }
  socket.destroy();
}
