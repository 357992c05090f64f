import { once } from "node:events";
import { chmodSync, rmSync } from "node:fs";
import { createServer, type RequestListener, type Server } from "node:http";
import type { AddressInfo } from "node:net";
import { ObsError, systemCode, systemReason } from "../../platform/errors.ts";
import type { Lock } from "../../platform/lock.ts";
import type { Gateway } from "../http/gateway.ts";
import { Site } from "../http/site.ts";
import type { Address } from "./address.ts";
import { handleClientErrors } from "./client-errors.ts";
import { claimSocket } from "./socket.ts";
import type { Tls } from "./tls.ts";

export interface ListenOptions {
  /** For every TCP address. */
  readonly tls: Tls | undefined;
  readonly allowedHosts: readonly string[];
  /** For a request's head, and again for its body. */
  readonly requestTimeoutMs: number;
}

export interface Listener {
  /** As `OBSIDIAN_BROKER` takes it. */
  readonly address: string;
  stopAccepting(): void;
  /** Drops the connections that remain. */
  close(): void;
}

const REASONS: Readonly<Record<string, string>> = {
  EADDRINUSE: "the address is in use",
  EADDRNOTAVAIL: "this machine has no such address",
  ENOTFOUND: "the name is unknown",
};

export async function listen(address: Address, gateway: Gateway, options: ListenOptions): Promise<Listener> {
  const path = "path" in address ? address.path : undefined;
  const tls = path === undefined ? options.tls : undefined;
  const site = new Site(tls?.certificate, options.allowedHosts);
  const server = await serverFor(tls, options, (request, response) => void gateway.serve(request, response, site));
  handleClientErrors(server);
  let lock: Lock | undefined;
  try {
    if (path !== undefined) lock = await claimSocket(path);
    server.listen("path" in address ? address : { host: address.host.replace(/^\[|\]$/g, ""), port: address.port });
    await once(server, "listening");
    // The token decides, so any user may connect.
    if (path !== undefined) chmodSync(path, 0o666);
  } catch (error) {
    lock?.release();
    if (server.listening) server.close();
    throw error instanceof ObsError ? error : listenFailure(address, error);
  }
  // Such as running out of descriptors, which ends one connection and not the broker.
  server.on("error", () => {});
  return {
    address:
      "path" in address
        ? `unix:${path}`
        : `${tls ? "https" : "http"}://${address.host}:${(server.address() as AddressInfo).port}`,
    stopAccepting: () => void server.close(),
    close() {
      server.closeAllConnections();
      if (path !== undefined) rmSync(path, { force: true });
      lock?.release();
    },
  };
}

async function serverFor(tls: Tls | undefined, options: ListenOptions, serve: RequestListener): Promise<Server> {
  const timeoutMs = options.requestTimeoutMs;
  const limits = {
    headersTimeout: timeoutMs,
    // The gateway times the body itself, and says why it gave up. This is for one that no route reads.
    requestTimeout: 3 * timeoutMs,
    connectionsCheckingInterval: Math.min(1000, timeoutMs / 2),
    keepAliveTimeout: 65_000,
  };
  if (!tls) return createServer(limits, serve);
  const https = await import("node:https");
  return https.createServer({ ...limits, cert: tls.cert, key: tls.key, handshakeTimeout: timeoutMs }, serve);
}

function listenFailure(address: Address, error: unknown): ObsError {
  const where = "path" in address ? `unix:${address.path}` : `${address.host}:${address.port}`;
  const code = systemCode(error) ?? "";
  return new ObsError("listen_failed", `cannot listen on ${where}: ${REASONS[code] ?? systemReason(error)}`, {
    hint: `${code === "EADDRINUSE" ? "Stop the broker or program that has it, or choose" : "Choose"} another address with --listen.`,
  });
}
