import type { DescMethod } from "@bufbuild/protobuf";
import { Notifier } from "../core/async.js";
import type { CairnError } from "../core/errors.js";
import type { Clock } from "../core/runtime.js";
import type { Route } from "./transport.js";

/** Time for an answer to leave this process, and for its caller to follow it up. */
const QUIET_MS = 50;

/** Counts the calls of some methods, so that a server that is stopping can let them finish. */
export class OpenCalls {
  private readonly changes: Notifier;
  private open = 0;
  private endedAtMs = -Infinity;
  private refusal: CairnError | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly methods: readonly DescMethod[],
  ) {
    this.changes = new Notifier(clock);
  }

  watch(routes: readonly Route[]): Route[] {
    return routes.map((route) => (this.methods.includes(route.method) ? this.counted(route) : route));
  }

  refuseMore(refusal: CairnError): void {
    this.refusal = refusal;
  }

  /** Resolves once no call has been open for a moment, or to how many still are at the deadline. */
  async untilQuiet(deadlineMs: number): Promise<number> {
    for (let nowMs = this.clock.nowMs(); nowMs < deadlineMs; nowMs = this.clock.nowMs()) {
      const idle = this.open === 0;
      const untilMs = idle ? Math.min(this.endedAtMs + QUIET_MS, deadlineMs) : deadlineMs;
      if (untilMs <= nowMs) break;
      await this.changes.until(() => !idle && this.open === 0, { timeoutMs: Math.ceil(untilMs - nowMs) });
    }
    return this.open;
  }

  private counted(route: Route): Route {
    const begin = (): void => {
      if (this.refusal) throw this.refusal;
      this.open++;
    };
    const end = (): void => {
      if (--this.open > 0) return;
      this.endedAtMs = this.clock.nowMs();
      this.changes.notify();
    };
    if (route.kind === "unary")
      return {
        kind: "unary",
        method: route.method,
        async handle(request, context) {
          begin();
          try {
            return await route.handle(request, context);
          } finally {
            end();
          }
        },
      };
    return {
      kind: "stream",
      method: route.method,
      async *handle(requests, context) {
        begin();
        try {
          yield* route.handle(requests, context);
        } finally {
          end();
        }
      },
    };
  }
}
