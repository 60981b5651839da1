import { FileStore } from "../proto/gen/cairn/v1/filestore_pb.js";
import { NameServer } from "../proto/gen/cairn/v1/nameserver_pb.js";
import { Health } from "../proto/gen/grpc/health/v1/health_pb.js";
import { type Client, clientOf } from "./service.js";
import type { Transport } from "./transport.js";

export type StoreClient = Client<typeof FileStore>;
export type NameServerClient = Client<typeof NameServer>;

const MAX_REMEMBERED = 1024;

/** Typed clients for the cluster's servers, by address. */
export class Peers {
  readonly store: (address: string) => StoreClient;
  readonly nameserver: (address: string) => NameServerClient;
  readonly health: (address: string) => Client<typeof Health>;

  constructor(transport: Transport) {
    this.store = remembering((address) => clientOf(transport, FileStore, address));
    this.nameserver = remembering((address) => clientOf(transport, NameServer, address));
    this.health = (address) => clientOf(transport, Health, address);
  }
}

function remembering<T>(make: (address: string) => T): (address: string) => T {
  const made = new Map<string, T>();
  return (address) => {
    let client = made.get(address);
    if (client === undefined) {
      if (made.size >= MAX_REMEMBERED) made.clear();
      made.set(address, (client = make(address)));
    }
    return client;
  };
}
