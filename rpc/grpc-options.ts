import type { ChannelOptions } from "@grpc/grpc-js";
import { MAX_MESSAGE_BYTES, MiB } from "../core/limits.js";

export const DEFAULT_LINK_TIMEOUT_MS = 10_000;

/** For both ends. Pings are what end the calls to a process that is paused or cut off. */
export function grpcOptions(linkTimeoutMs: number): ChannelOptions {
  return {
    "grpc.keepalive_time_ms": Math.ceil(linkTimeoutMs / 4),
    "grpc.keepalive_timeout_ms": Math.ceil((linkTimeoutMs * 3) / 4),
    "grpc.max_receive_message_length": MAX_MESSAGE_BYTES,
    "grpc.enable_channelz": 0,
    "grpc.enable_http_proxy": 0,
    "grpc.enable_retries": 0,
    "grpc.service_config_disable_resolution": 1,
    // A shared subchannel would hand its reconnection backoff to each new channel.
    "grpc.use_local_subchannel_pool": 1,
    "grpc-node.flow_control_window": 4 * MiB,
  };
}

/** Messages pass through grpc-js as bytes, so that a malformed one is refused in Cairn's own words. */
export function asIs(bytes: Buffer): Buffer {
  return bytes;
}
