import { CairnError, quote } from "./errors.js";

export interface Address {
  /** An IPv6 address keeps its brackets. */
  readonly host: string;
  readonly port: number;
}

const HOST_AND_PORT = /^(\[[0-9a-f:.]{2,45}\]|[\w.-]{1,253}):(\d{1,5})$/i;

export function parseAddress(text: string): Address {
  const [, host, port] = HOST_AND_PORT.exec(text) ?? [];
  if (host === undefined || Number(port) > 65535)
    throw new CairnError("invalid", `${quote(text.slice(0, 300))} is not an address; write it as HOST:PORT.`);
  return { host, port: Number(port) };
}

/** Without the brackets of an IPv6 address, as sockets take it. */
export function bareHost(host: string): string {
  return host.startsWith("[") ? host.slice(1, -1) : host;
}
