import type { MessageInitShape } from "@bufbuild/protobuf";
import { abortable, Channel, deferred, scope } from "../../core/async.js";
import { CairnError } from "../../core/errors.js";
import type { Claim, LockTarget } from "../../oracle/locks/claim.js";
import type { LockRequestSchema, LockResponse } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import type { NameServerClient } from "../../rpc/peers.js";

type LockRequestInit = MessageInitShape<typeof LockRequestSchema>;

/** A claim that a nameserver makes on this client's behalf. It lasts as long as one stream. */
export class RelayedClaim implements Claim {
  private readonly lifetime = scope();
  readonly ended: AbortSignal = this.lifetime.signal;
  private readonly requests = new Channel<LockRequestInit>();
  private readonly listening: Promise<void>;
  private answer = deferred<LockResponse>();
  private held = false;

  constructor(
    nameserver: NameServerClient,
    private readonly target: LockTarget,
  ) {
    // A held lock cannot move to another nameserver, so there is nothing to gain by giving this one up early.
    this.listening = this.listen(nameserver.lock(this.requests, { isPatient: () => this.held }));
  }

  join(): Promise<{ blocked: boolean }> {
    return this.ask({ part: { case: "claim", value: this.target } });
  }

  async confirm(): Promise<number> {
    const { timeoutMs } = await this.ask({ part: { case: "confirm", value: {} } });
    this.held = true;
    return timeoutMs;
  }

  withdraw(): Promise<void> {
    this.held = false;
    this.requests.push({ part: { case: "release", value: {} } });
    this.requests.end();
    return this.listening;
  }

  private ask(request: LockRequestInit): Promise<LockResponse> {
    this.answer = deferred();
    this.requests.push(request);
    return abortable(this.answer.promise, this.ended);
  }

  private async listen(responses: AsyncIterable<LockResponse>): Promise<void> {
    try {
      for await (const response of responses) this.answer.resolve(response);
      this.lifetime.abort(new CairnError("unavailable", "The nameserver ended the call.", { reason: "no_answer" }));
    } catch (error) {
      this.lifetime.abort(error);
    }
    this.requests.end();
  }
}
