import type { DescMethod, Message, MessageInitShape } from "@bufbuild/protobuf";

/** A message as its sender writes it. `rpc/service.ts` puts the types back. */
export type Outgoing = MessageInitShape<DescMethod["input"]>;

export interface RpcOptions {
  readonly signal?: AbortSignal;
}

export interface UnaryOptions extends RpcOptions {
  /** Without one, a call ends only when it is answered or its connection is found to be dead. */
  readonly timeoutMs?: number;
}

export interface StreamOptions extends RpcOptions {
  /** While this is true, a `Lookout` leaves the call to the link timeout. */
  readonly isPatient?: () => boolean;
}

export interface CallContext {
  /** Aborts when the caller is gone. */
  readonly signal: AbortSignal;
  /** As the caller gave it. Nothing has verified it. */
  readonly token?: string;
  /** The caller's IP address. */
  readonly peer?: string;
}

export type Route =
  | {
      readonly kind: "unary";
      readonly method: DescMethod;
      readonly handle: (request: Message, context: CallContext) => Promise<Outgoing> | Outgoing;
    }
  | {
      readonly kind: "stream";
      readonly method: DescMethod;
      readonly handle: (requests: AsyncIterable<Message>, context: CallContext) => AsyncIterable<Outgoing>;
    };

/**
 * How calls reach other processes. A call fails with a CairnError, or with its signal's reason. A failure to
 * connect has the reason `unsent`; a broken connection or a time-out has `no_answer`.
 */
export interface Transport {
  unary(address: string, method: DescMethod, request: Outgoing, options: UnaryOptions): Promise<Message>;
  /** Starts when the result is first iterated, and is cancelled when iteration stops. */
  stream(
    address: string,
    method: DescMethod,
    requests: AsyncIterable<Outgoing> | Iterable<Outgoing>,
    options: StreamOptions,
  ): AsyncIterable<Message>;
}

const paths = new Map<DescMethod, string>();

export function pathOf(method: DescMethod): string {
  let path = paths.get(method);
  if (path === undefined) paths.set(method, (path = `/${method.parent.typeName}/${method.name}`));
  return path;
}
