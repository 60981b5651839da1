import type { DescMessage, DescMethod, DescService, Message, MessageShape } from "@bufbuild/protobuf";
import { authorize, type Rights, type Role } from "../core/access.js";
import { hasCode } from "../core/errors.js";
import { type Doorkeeper, IN_AN_OUTAGE_TOO, type Strictness } from "./doorkeeper.js";
import type { CallContext, Outgoing, Route } from "./transport.js";

/** The caller of a call that is refused before it begins will try again, perhaps elsewhere. */
const AT_THE_START_MS = 1000;
/** An upload from a pipe cannot begin again, so it waits out a failover. */
const MIDWAY_MS = 60_000;

/** Sees each message before the handler does. It throws to refuse it, and may narrow it. */
type Check<Request> = (request: Request, rights: Rights) => Promise<void> | void;

type Rule<Request> = Role | readonly [Role, Check<Request> | typeof IN_AN_OUTAGE_TOO];

/** For every method, the least role that may call it, and any further check. None can be left out. */
export type Policy<S extends DescService> = {
  readonly [Name in keyof S["method"]]: S["method"][Name] extends { input: infer Input extends DescMessage }
    ? Rule<MessageShape<Input>>
    : never;
};

export interface Decision {
  readonly method: DescMethod;
  readonly context: CallContext;
  /** Undefined for a stream that is refused as it opens, or between its answers. */
  readonly request: Message | undefined;
  readonly rights: Rights | undefined;
  readonly refusal?: Error;
}

/** `observe` hears of each request that is let through, and of each refusal. */
export function guardRoutes<S extends DescService>(
  routes: readonly Route[],
  policy: Policy<S>,
  doorkeeper: Doorkeeper,
  observe?: (decision: Decision) => void,
): Route[] {
  return routes.map((route): Route => {
    const { method } = route;
    const rule = (policy as Record<string, Rule<Message>>)[method.localName] ?? "server";
    const [role, further] = typeof rule === "string" ? [rule] : rule;
    const check = further === IN_AN_OUTAGE_TOO ? undefined : further;
    const strictnessOf = ({ signal }: CallContext, timeoutMs: number): Strictness =>
      further === IN_AN_OUTAGE_TOO ? further : { timeoutMs, signal };

    /** It returns a promise only if it has to wait. */
    function admit(context: CallContext, request: Message | undefined, timeoutMs: number): Promise<void> | void {
      let rights: Rights | undefined;
      const refuse = (error: unknown): never => {
        if (hasCode(error, "denied")) observe?.({ method, context, request, rights, refusal: error });
        throw error;
      };
      try {
        const held = (rights = doorkeeper.identify(context));
        const waiting = andThen(doorkeeper.confirm(held, strictnessOf(context, timeoutMs)), () => {
          authorize(held, role);
          if (request) return andThen(check?.(request, held), () => observe?.({ method, context, request, rights }));
        });
        return waiting && waiting.catch(refuse);
      } catch (error) {
        return refuse(error);
      }
    }

    if (route.kind === "unary")
      return {
        kind: "unary",
        method,
        handle: (request, context) =>
          andThen(admit(context, request, AT_THE_START_MS), () => route.handle(request, context)),
      };

    async function* checked(requests: AsyncIterable<Message>, context: CallContext): AsyncGenerator<Message> {
      for await (const request of requests) {
        await admit(context, request, MIDWAY_MS);
        yield request;
      }
    }

    const { handle } = route;
    const isDownload = method.methodKind === "server_streaming" && role === "read-only";
    /**
     * A download or a listing has one request, and must end too when its token is revoked. The answers of other streams
     * always go out: to refuse an upload after its commit would tell the caller that nothing was written.
     */
    async function* whileUnrevoked(
      requests: AsyncIterable<Message>,
      context: CallContext,
      opening: Promise<void> | void,
    ): AsyncGenerator<Outgoing> {
      await opening;
      const rights = doorkeeper.identify(context);
      for await (const response of handle(checked(requests, context), context)) {
        if (isDownload) await doorkeeper.checkUnrevoked(rights, strictnessOf(context, MIDWAY_MS));
        yield response;
      }
    }

    return {
      kind: "stream",
      method,
      handle(requests, context) {
        const opening = admit(context, undefined, AT_THE_START_MS);
        const isNamed = doorkeeper.identify(context).id !== undefined;
        return isNamed ? whileUnrevoked(requests, context, opening) : handle(checked(requests, context), context);
      },
    };
  });
}

/** Nearly every call is judged at once, and is then spared a turn of the event loop. */
function andThen<T>(first: Promise<void> | void, next: () => Promise<T> | T): Promise<T> | T {
  return first ? first.then(next) : next();
}
