import { type OnReadOpts, Socket, type SocketConstructorOpts } from "node:net";

interface Handle {
  reading: boolean;
  readStop(): void;
}

/**
 * The same connection as a socket that reads into the caller's buffers, which saves a store a fifth of its work on a
 * large upload. Node offers `onread` only for sockets that dial, so this moves the handle. Where it cannot, as under
 * TLS, the socket stays as it is. Nothing may be waiting in the socket's own buffer.
 */
export function reopen(accepted: Socket, onread: OnReadOpts): Socket {
  const inner = accepted as Socket & { _handle?: Handle | null; encrypted?: boolean };
  const handle = inner._handle;
  if (inner.encrypted || typeof handle?.readStop !== "function") return accepted;
  handle.readStop();
  handle.reading = false;
  inner._handle = null;
  accepted.destroy();
  return new Socket({ handle, onread, readable: true, writable: true } as SocketConstructorOpts);
}
