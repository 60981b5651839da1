import type { DescService } from "@bufbuild/protobuf";
import { sleep } from "../core/async.js";
import { CairnError } from "../core/errors.js";
import type { Clock } from "../core/runtime.js";
import { Health, HealthCheckResponse_ServingStatus as Status } from "../proto/gen/grpc/health/v1/health_pb.js";
import { routesOf } from "./service.js";
import type { Route } from "./transport.js";

/** Watch polls, because readiness can end with no event, as when a lease runs out. */
const WATCH_INTERVAL_MS = 200;

/** The standard health service, for a server that has one service of its own. */
export function healthRoutes({ typeName }: DescService, isReady: () => boolean, clock: Clock): Route[] {
  function statusOf(service: string): Status {
    if (service !== "" && service !== typeName) return Status.SERVICE_UNKNOWN;
    return isReady() ? Status.SERVING : Status.NOT_SERVING;
  }

  return routesOf(Health, {
    check({ service }) {
      const status = statusOf(service);
      if (status === Status.SERVICE_UNKNOWN)
        throw new CairnError("not_found", `This server has only the service ${typeName}.`);
      return { status };
    },

    async *watch({ service }, { signal }) {
      for (let told: Status | undefined; ; await sleep(clock, WATCH_INTERVAL_MS, signal)) {
        const status = statusOf(service);
        if (status !== told) yield { status };
        told = status;
      }
    },
  });
}
