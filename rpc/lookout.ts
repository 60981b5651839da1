import type { DescMethod, Message } from "@bufbuild/protobuf";
import { ignore, onAbort, scope } from "../core/async.js";
import { isConnectionFailure } from "../core/errors.js";
import type { Cancel, Clock } from "../core/runtime.js";
import { NameServer } from "../proto/gen/cairn/v1/nameserver_pb.js";
import { Health } from "../proto/gen/grpc/health/v1/health_pb.js";
import { CALL_ENDED, gone } from "./failures.js";
import { clientOf } from "./service.js";
import type { Outgoing, StreamOptions, Transport, UnaryOptions } from "./transport.js";

/** Silence is measured in ticks and not in time, so that a stall of this process is not blamed on a server. */
const TICK_MS = 250;
const PING_AFTER_TICKS = 2;
const SILENT_AFTER_TICKS = 5;
const QUESTION_TIMEOUT_MS = 2000;

export interface LeaderSearch {
  /** Nameservers that may lead, or know who does. */
  candidates(): Promise<readonly string[]> | readonly string[];
  /** Told of a server that is given up, and where the leader has answered. */
  failed?(address: string, leader: string): void;
}

interface Watched {
  /** What ends each open call. */
  readonly calls: Set<(error: Error) => void>;
  quietTicks: number;
  pinging: boolean;
}

/**
 * Ends the calls to a server that has been cut off, long before the link timeout would. That takes two witnesses: the
 * server answers nothing here, not even a ping, and the leader does without it. So one that is only slow is waited for.
 *
 * Rule 6 (acknowledge): the calls fail with `no_answer`, since they may have had their effect.
 */
export class Lookout implements Transport {
  private readonly watched = new Map<string, Watched>();
  private cancelTick: Cancel | undefined;
  private everAnswered = false;

  constructor(
    private readonly transport: Transport,
    private readonly clock: Clock,
    private readonly search: LeaderSearch,
    private readonly signal: AbortSignal,
  ) {
    onAbort(signal, () => this.cancelTick?.());
  }

  unary(address: string, method: DescMethod, request: Outgoing, options: UnaryOptions): Promise<Message> {
    return new Promise((resolve, reject) => {
      const answer = this.transport.unary(address, method, request, options);
      const fail = (error: Error): void => {
        server.calls.delete(fail);
        reject(error);
      };
      const server = this.watch(address, fail);
      answer.then((response) => {
        server.calls.delete(fail);
        this.noteAnswer(server);
        resolve(response);
      }, fail);
    });
  }

  async *stream(
    address: string,
    method: DescMethod,
    requests: AsyncIterable<Outgoing> | Iterable<Outgoing>,
    { signal, isPatient }: StreamOptions,
  ): AsyncGenerator<Message> {
    const call = scope(signal);
    const end = (error: Error): void => (isPatient?.() ? undefined : call.abort(error));
    const server = this.watch(address, end);
    onAbort(call.signal, () => server.calls.delete(end));
    try {
      for await (const response of this.transport.stream(address, method, requests, { signal: call.signal })) {
        this.noteAnswer(server);
        yield response;
      }
    } finally {
      call.abort(CALL_ENDED);
    }
  }

  private watch(address: string, end: (error: Error) => void): Watched {
    let server = this.watched.get(address);
    if (!server) this.watched.set(address, (server = { calls: new Set(), quietTicks: 0, pinging: false }));
    server.calls.add(end);
    this.tickSoon();
    return server;
  }

  private tickSoon(): void {
    if (!this.signal.aborted) this.cancelTick ??= this.clock.after(TICK_MS, () => this.tick());
  }

  private tick(): void {
    this.cancelTick = undefined;
    for (const [address, server] of this.watched)
      if (server.calls.size === 0) this.watched.delete(address);
      else if (++server.quietTicks >= PING_AFTER_TICKS && !server.pinging) void this.ping(address, server);
    if ([...this.watched.values()].some((server) => this.isSilent(server))) this.askAround().catch(ignore);
    if (this.watched.size > 0) this.tickSoon();
  }

  private async ping(address: string, server: Watched): Promise<void> {
    server.pinging = true;
    const answered = await clientOf(this.transport, Health, address)
      .check({}, { signal: this.signal })
      .then(
        () => true,
        (error: unknown) => !isConnectionFailure(error),
      );
    if (answered) this.noteAnswer(server);
    server.pinging = false;
  }

  /** Asks all at once, since any of them may be silent too. */
  private async askAround(): Promise<void> {
    const asked = new Set<string>();
    const ask = async (address: string): Promise<void> => {
      if (address === "" || asked.has(address)) return;
      asked.add(address);
      const options = { signal: this.signal, timeoutMs: QUESTION_TIMEOUT_MS };
      const { leader, servers } = await clientOf(this.transport, NameServer, address).findLeader({}, options);
      if (servers.length === 0) await ask(leader);
      else this.giveUpAllBut(address, servers);
    };
    await Promise.all((await this.search.candidates()).map(ask));
  }

  private giveUpAllBut(leader: string, servers: readonly string[]): void {
    for (const [address, server] of this.watched) {
      if (!this.isSilent(server) || address === leader || servers.includes(address)) continue;
      this.search.failed?.(address, leader);
      for (const end of server.calls) end(gone(address));
    }
  }

  private noteAnswer(server: Watched): void {
    server.quietTicks = 0;
    this.everAnswered = true;
  }

  /** A new client has nothing to lose. Were it as patient, every command would wait for the same absent nameserver. */
  private isSilent({ quietTicks }: Watched): boolean {
    return quietTicks >= (this.everAnswered ? SILENT_AFTER_TICKS : 1);
  }
}
