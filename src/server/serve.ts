import * as v from "valibot";
import { Caller } from "../core/caller.ts";
import { Events } from "../core/events/events.ts";
import { toObsError } from "../platform/errors.ts";
import { makeFolder } from "../platform/files.ts";
import { restrainMemory } from "../platform/garbage.ts";
import { startJit } from "../platform/jit.ts";
import { once } from "../platform/once.ts";
import type { StderrQueue } from "../platform/stderr-queue.ts";
import { type Broker, brokerFolder, type Part } from "./broker.ts";
import { Changes } from "./changes/changes.ts";
import { emitRoute } from "./emit/route.ts";
import { sharedChecks } from "./health/checks.ts";
import { allOf, healthRoute } from "./health/health.ts";
import { Gateway } from "./http/gateway.ts";
import { Traffic } from "./http/traffic.ts";
import type { Address } from "./listen/address.ts";
import { renewCertificate } from "./listen/certificates.ts";
import { type Listener, type ListenOptions, listen } from "./listen/listener.ts";
import { metricsRoute } from "./metrics/metrics.ts";
import { openApiDocument } from "./openapi/document.ts";
import { LiveConfig, type RejectedReload } from "./reload/live-config.ts";
import { rotateOnTimer } from "./rotation-timer.ts";
import { type Route, route } from "./route.ts";
import { Callers } from "./secrets/callers.ts";
import { Authenticator } from "./tokens/authenticator.ts";
import { keepTokens, openTokens } from "./tokens/open.ts";
import { Refusals } from "./tokens/refusals.ts";

export interface ServeOptions extends ListenOptions {
  readonly addresses: readonly Address[];
  readonly rotationIntervalMs: number;
  readonly stderr: StderrQueue;
  /** The broker stops when this resolves. */
  readonly until: Promise<unknown>;
  /** `reload` reads the config, the plugins and the TLS files again, and never rejects. */
  listening(addresses: readonly string[], reload: () => Promise<void>): void;
}

type Closer = () => void | Promise<void>;

const TOKEN_CHECK_MS = 250;
const GRACE_MS = 10_000;

/** Runs a broker for a caller who is no agent. Close the runtime afterwards. */
export async function serve(owner: Caller, options: ServeOptions): Promise<void> {
  const closers: Closer[] = [];
  try {
    const { broker, authenticator, events, live, certificate } = await openBroker(owner, closers);
    const parts = await startParts(broker);
    const traffic = new Traffic();
    parts.unshift({ routes: await ownRoutes(broker, [...parts], traffic, options.stderr) });
    const gateway = new Gateway(broker, parts, authenticator, traffic, options.requestTimeoutMs);
    const listeners: Listener[] = [];
    let stopRotating: Closer | undefined;
    closers.push(async () => {
      await Promise.all([stopListening(listeners, gateway), stopRotating?.()]);
      await events.flush();
      await broker.hooks.settled();
    });
    for (const address of options.addresses) listeners.push(await listen(address, gateway, options));
    startJit();
    closers.push(restrainMemory());
    const addresses = listeners.map(({ address }) => address);
    options.listening(addresses, () => {
      certificate.rejected = options.tls && renewCertificate(options.tls, listeners, broker.log);
      return live.reload();
    });
    for (const part of parts) await part.listening?.(addresses);
    broker.hooks.emit("system:ready", {});
    stopRotating = await rotateOnTimer(broker, options.rotationIntervalMs);
    await options.until;
  } finally {
    for (const close of closers.reverse()) {
      await Promise.resolve()
        .then(close)
        .catch((error) => owner.log.warn(toObsError(error)));
    }
  }
}

interface Opened {
  readonly broker: Broker;
  readonly authenticator: Authenticator;
  readonly events: Events;
  readonly live: LiveConfig;
  readonly certificate: { rejected?: RejectedReload | undefined };
}

async function openBroker(owner: Caller, closers: Closer[]): Promise<Opened> {
  const { runtime, log } = owner;
  const config = await owner.snapshot.config();
  const folder = brokerFolder(owner);
  makeFolder(folder);
  const tokens = await openTokens(runtime, folder);
  // A damaged file stops the start, where someone is watching.
  tokens.store.snapshot();
  closers.push(await keepTokens(tokens, runtime));
  (await owner.runtime.audit()).groupCommits();
  const hooks = await runtime.hookStarter.always();
  hooks.requirePlugins();
  const events = new Events(owner, hooks);
  events.validated(config);

  const watching = await events.watch();
  closers.push(watching.close);
  const live = await LiveConfig.start(owner.snapshot, hooks, watching.reloaded);
  closers.push(() => live.close());

  const changes = await Changes.follow(runtime);
  closers.push(() => changes.close());
  const certificate: Opened["certificate"] = {};

  const authenticator = new Authenticator(tokens, live.agents, new Refusals(runtime), log);
  live.onReloaded(() => authenticator.agentsChanged());
  // Before each event too, so that none reaches the stream of a token that has just been revoked.
  hooks.observe(() => authenticator.check());
  const timer = setInterval(() => authenticator.check(), TOKEN_CHECK_MS);
  closers.push(() => clearInterval(timer));

  const broker: Broker = {
    get runtime() {
      return live.snapshot.runtime;
    },
    get hooks() {
      return hooks.current;
    },
    agents: live.agents,
    get rejectedReload() {
      return live.rejected ?? certificate.rejected;
    },
    get needsRestart() {
      return live.needsRestart;
    },
    log,
    folder,
    tokens: tokens.store,
    changes,
    callers: new Callers(live, () => authenticator.check()),
    owner: (): Caller => new Caller(live.snapshot, undefined),
    onReloaded: (listener) => live.onReloaded(listener),
    onClose: (work) => void closers.push(work),
    onTokenEnded: (listener) => authenticator.onEnded(listener),
  };
  return { broker, authenticator, events, live, certificate };
}

async function startParts(broker: Broker): Promise<Part[]> {
  // Deno can fail to find a built-in module that two imports load at once.
  const modules = [
    await import("./secrets/index.ts"),
    await import("./stream/index.ts"),
    await import("./inbox/index.ts"),
    await import("./governance/index.ts"),
    await import("./tokens/exchange.ts"),
    await import("./web/index.ts"),
  ];
  const parts: Part[] = [];
  for (const { start } of modules) parts.push(await start(broker));
  return parts;
}

async function stopListening(listeners: readonly Listener[], gateway: Gateway): Promise<void> {
  for (const listener of listeners) listener.stopAccepting();
  const late = Promise.withResolvers<void>();
  const timer = setTimeout(late.resolve, GRACE_MS);
  await Promise.race([gateway.drain(), late.promise]);
  clearTimeout(timer);
  for (const listener of listeners) listener.close();
}

/** Returns the routes for health, metrics, emit, and the description of these and of the parts' routes. */
async function ownRoutes(
  broker: Broker,
  parts: readonly Part[],
  traffic: Traffic,
  stderr: StderrQueue,
): Promise<Route[]> {
  const others = parts.flatMap(({ routes }) => routes);
  const audit = await broker.runtime.audit();
  const causes = allOf([...sharedChecks(broker, audit, stderr), ...parts.flatMap(({ health }) => health ?? [])]);
  const describe = once(async () => {
    const { version } = (await import("../../package.json", { with: { type: "json" } })).default;
    return openApiDocument([...routes, ...others], version);
  });
  const routes: Route[] = [
    healthRoute(causes),
    metricsRoute({ broker, audit, traffic, stderr, causes }),
    route({
      method: "GET",
      path: "/v1/openapi.json",
      role: "public",
      summary: "Give this document",
      reply: v.looseObject({ openapi: v.string(), paths: v.record(v.string(), v.unknown()) }),
      handle: () => describe(),
    }),
    emitRoute(broker),
  ];
  return routes;
}
