import type { DescMessage, DescMethod, DescService, Message, MessageInitShape, MessageShape } from "@bufbuild/protobuf";
import { CairnError } from "../core/errors.js";
import type { CallContext, RpcOptions, Outgoing, Route, StreamOptions, Transport, UnaryOptions } from "./transport.js";

type Many<T> = AsyncIterable<T> | Iterable<T>;

interface MethodShape<Kind, I, O> {
  methodKind: Kind;
  input: I;
  output: O;
}

type ClientMethod<M> =
  M extends MethodShape<infer Kind, infer I extends DescMessage, infer O extends DescMessage>
    ? Kind extends "unary"
      ? (request: MessageInitShape<I>, options?: UnaryOptions) => Promise<MessageShape<O>>
      : Kind extends "server_streaming"
        ? (request: MessageInitShape<I>, options?: StreamOptions) => AsyncIterable<MessageShape<O>>
        : Kind extends "client_streaming"
          ? (requests: Many<MessageInitShape<I>>, options?: RpcOptions) => Promise<MessageShape<O>>
          : (requests: Many<MessageInitShape<I>>, options?: StreamOptions) => AsyncIterable<MessageShape<O>>
    : never;

type Handler<M> =
  M extends MethodShape<infer Kind, infer I extends DescMessage, infer O extends DescMessage>
    ? (
        request: Kind extends "unary" | "server_streaming" ? MessageShape<I> : AsyncIterable<MessageShape<I>>,
        context: CallContext,
      ) => Kind extends "unary" | "client_streaming"
        ? Promise<MessageInitShape<O>> | MessageInitShape<O>
        : AsyncIterable<MessageInitShape<O>>
    : never;

export type Client<S extends DescService> = { readonly [Name in keyof S["method"]]: ClientMethod<S["method"][Name]> };
export type Handlers<S extends DescService> = { readonly [Name in keyof S["method"]]: Handler<S["method"][Name]> };

/** A typed view of one server. It holds no connection of its own. */
export function clientOf<S extends DescService>(transport: Transport, service: S, address: string): Client<S> {
  const client: Record<string, unknown> = {};
  for (const method of service.methods) client[method.localName] = clientMethodOf(transport, method, address);
  return client as Client<S>;
}

function clientMethodOf(transport: Transport, method: DescMethod, address: string): unknown {
  const stream = (requests: Many<Outgoing>, options: StreamOptions = {}): AsyncIterable<Message> =>
    transport.stream(address, method, requests, options);
  switch (method.methodKind) {
    case "unary":
      return (request: Outgoing, options: UnaryOptions = {}) => transport.unary(address, method, request, options);
    case "server_streaming":
      return (request: Outgoing, options?: StreamOptions) => stream([request], options);
    case "client_streaming":
      return (requests: Many<Outgoing>, options?: RpcOptions) => first(stream(requests, options));
    case "bidi_streaming":
      return stream;
  }
}

export function routesOf<S extends DescService>(service: S, handlers: Handlers<S>): Route[] {
  return service.methods.map((method) => routeOf(method, (handlers as Record<string, unknown>)[method.localName]));
}

function routeOf(method: DescMethod, handler: unknown): Route {
  const answer = handler as (input: unknown, context: CallContext) => Promise<Outgoing>;
  const answers = handler as (input: unknown, context: CallContext) => AsyncIterable<Outgoing>;
  if (method.methodKind === "unary") return { kind: "unary", method, handle: answer };
  if (method.methodKind === "bidi_streaming") return { kind: "stream", method, handle: answers };
  return {
    kind: "stream",
    method,
    async *handle(requests, context) {
      if (method.methodKind === "client_streaming") yield await answer(requests, context);
      else yield* answers(await first(requests), context);
    },
  };
}

export async function first<T>(messages: AsyncIterable<T>): Promise<T> {
  for await (const message of messages) return message;
  throw new CairnError("unavailable", "The stream ended before its first message.", { reason: "no_answer" });
}
