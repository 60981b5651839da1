// What a process can see of the servers that run in it.
import {
  create,
  type DescMessage,
  type DescMethodUnary,
  type MessageInitShape,
  type MessageShape,
} from "@bufbuild/protobuf";
import type { StatsResponse } from "../../proto/gen/cairn/v1/filestore_pb.js";
import type { StatusRequestSchema, StatusResponse } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import type { CallCounts } from "../../rpc/call-counts.js";
import type { Doorkeeper } from "../../rpc/doorkeeper.js";
import { noSuchMethod } from "../../rpc/failures.js";
import { pathOf, type Route, type Transport } from "../../rpc/transport.js";

export interface Component {
  readonly calls: readonly CallCounts[];
  /** A fixed sentence that anyone may be shown, or undefined if it is ready. */
  readonly whyNotReady: () => string | undefined;
  /** Undefined if the cluster has no secret. */
  readonly doorkeeper?: Doorkeeper;
}

export interface NameServerComponent extends Component {
  /** Where others reach it. */
  readonly address: string;
  /** Its calls to other servers carry the rights of a server. */
  readonly transport: Transport;
  /** Fails unless it leads. */
  readonly status: (request?: MessageInitShape<typeof StatusRequestSchema>) => Promise<StatusResponse>;
}

export interface StoreComponent extends Component {
  readonly stats: () => Promise<StatsResponse>;
}

export interface Components {
  readonly nameserver?: NameServerComponent;
  readonly stores: readonly StoreComponent[];
  readonly gateway?: Component;
}

export function allComponents({ nameserver, stores, gateway }: Components): readonly Component[] {
  return [nameserver, ...stores, gateway].filter((component) => component !== undefined);
}

/** Calls a method without leaving the process. */
export async function askOwn<Input extends DescMessage, Output extends DescMessage>(
  routes: readonly Route[],
  method: DescMethodUnary<Input, Output>,
  signal: AbortSignal,
  request?: MessageInitShape<Input>,
): Promise<MessageShape<Output>> {
  const route = routes.find((candidate) => candidate.method === method);
  if (route?.kind !== "unary") throw noSuchMethod(pathOf(method));
  return create(
    method.output,
    (await route.handle(create(method.input, request), { signal })) as MessageInitShape<Output>,
  );
}
