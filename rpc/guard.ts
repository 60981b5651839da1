import type { DescMessage, DescService, Message, MessageShape } from "@bufbuild/protobuf";
import { authorize, checkUnexpired, type Rights, type Role } from "../core/access.js";
import type { Keyring } from "../core/keyring.js";
import type { Clock } from "../core/runtime.js";
import type { CallContext, Route } from "./transport.js";

/** Sees each message before the handler does. It throws to refuse it, and may narrow it. */
type Check<Request> = (request: Request, rights: Rights) => Promise<void> | void;

/** For every method, the least role that may call it, and any further check. None can be left out. */
export type Policy<S extends DescService> = {
  readonly [Name in keyof S["method"]]: S["method"][Name] extends { input: infer Input extends DescMessage }
    ? Role | readonly [Role, Check<MessageShape<Input>>]
    : never;
};

export function guardRoutes<S extends DescService>(
  routes: readonly Route[],
  policy: Policy<S>,
  keyring: Keyring,
  clock: Clock,
): Route[] {
  // All the calls of a batched stream share one context, so its token is verified once.
  const verified = new WeakMap<CallContext, Rights>();

  return routes.map((route): Route => {
    const rule = (policy as Record<string, Role | readonly [Role, Check<Message>]>)[route.method.localName] ?? "server";
    const [role, check] = typeof rule === "string" ? [rule] : rule;

    function admit(context: CallContext): Rights {
      let rights = verified.get(context);
      if (!rights) verified.set(context, (rights = keyring.verify(context.token)));
      checkUnexpired(rights, clock.wallMs());
      authorize(rights, role);
      return rights;
    }

    async function* checked(requests: AsyncIterable<Message>, context: CallContext): AsyncGenerator<Message> {
      for await (const request of requests) {
        const rights = admit(context);
        await check?.(request, rights);
        yield request;
      }
    }

    if (route.kind === "stream")
      return {
        kind: "stream",
        method: route.method,
        handle: (requests, context) => (admit(context), route.handle(checked(requests, context), context)),
      };
    return {
      kind: "unary",
      method: route.method,
      handle(request, context) {
        const rights = admit(context);
        const checking = check?.(request, rights);
        return checking ? checking.then(() => route.handle(request, context)) : route.handle(request, context);
      },
    };
  });
}
