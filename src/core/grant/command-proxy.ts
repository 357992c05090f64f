import { ObsError, throwAll, toObsError } from "../../platform/errors.ts";
import type { Handover, Mask } from "../../platform/handover.ts";
import { startJit } from "../../platform/jit.ts";
import { CredentialProxy, PROXY_USER, type RequestFacts } from "../../proxy/proxy.ts";
import type { Refusal } from "../../proxy/refusal.ts";
import { allowsAllOf, type ProxySettings } from "../../proxy/settings.ts";
import { throughProxy } from "../../proxy/variables.ts";
import { createRedactor } from "../../redact/redactor.ts";
import type { UseDetails } from "../../secrets/manager.ts";
import type { Caller } from "../caller.ts";

const LONGEST_PATH = 512;
const MOST_WARNINGS = 20;
/** A command that retries in a loop must not fill the disk. */
const MOST_RECORDED_REFUSALS_A_MINUTE = 60;

/** Runs the credential proxy of one command, for as long as that runs. */
export class CommandProxy {
  readonly #caller: Caller;
  readonly #warned = new Set<string>();
  /** After a reload that changed the rules, the earlier proxy serves the command that is still running. */
  readonly #started: { readonly settings: string; readonly given: ProxySettings; readonly proxy: CredentialProxy }[] =
    [];
  #refusals = { since: 0, count: 0 };
  #pendingUses = 0;

  constructor(caller: Caller) {
    this.#caller = caller;
    caller.overseer.halt?.addEventListener("abort", () => this.close());
  }

  /** Returns the port of the latest proxy, to which a broker leads its client's connections. */
  get port(): number | undefined {
    return this.#started.at(-1)?.proxy.port;
  }

  /** Adds the placeholders and the way to the proxy. `confined` says that the proxy is the command's only network. */
  async addTo(handover: Handover, settings: ProxySettings, confined = false): Promise<Handover> {
    const caller = this.#caller;
    const masks = await checkRules(caller, settings);
    const proxy = await this.#proxyFor(settings, confined || caller.client !== undefined);
    for (const mask of masks) proxy.mask(mask);
    const placeholders = proxy.rules.map(({ variable, placeholder }) => [variable, placeholder] as const);
    const access = { port: proxy.port, login: `${PROXY_USER}:${proxy.password}`, certificate: proxy.certificate };
    // The secret may have come from a variable, as it does in CI, and the command must not inherit that one.
    const holders = Object.keys(caller.variables).filter((name) =>
      masks.some(({ value }) => Buffer.from(caller.variables[name] ?? "").includes(Buffer.from(value))),
    );
    const given = {
      ...handover,
      withheld: [...handover.withheld, ...holders],
      kept: handover.kept.filter((name) => !holders.includes(name)),
      variables: new Map([...handover.variables, ...placeholders]),
      proxy: access,
    };
    // A broker's client offers the proxy on a port of its own machine.
    return caller.client ? given : throughProxy(given, access, caller.variables);
  }

  /** Cuts off each proxy that allows more than `settings` do. It returns whether there was one. */
  holdTo(settings: ProxySettings | undefined): boolean {
    const wider = this.#started.filter(({ given }) => !allowsAllOf(settings, given));
    for (const started of wider) {
      started.proxy.close();
      this.#started.splice(this.#started.indexOf(started), 1);
    }
    return wider.length > 0;
  }

  /** Says whether a request is held up for its secret, as it is while a person is asked. */
  get awaitsSecret(): boolean {
    return this.#pendingUses > 0;
  }

  /** Starts a proxy for a request that obs itself sends. Only a host that is named exactly may be private. */
  open(settings: ProxySettings): Promise<CredentialProxy> {
    return this.#proxyFor(settings, true);
  }

  close(): void {
    for (const { proxy } of this.#started.splice(0)) proxy.close();
  }

  async #proxyFor(given: ProxySettings, publicOnly: boolean): Promise<CredentialProxy> {
    const caller = this.#caller;
    const settings = JSON.stringify([[...given.rules], given.egress, publicOnly]);
    const known = this.#started.findIndex((each) => each.settings === settings);
    startJit();
    const proxy =
      this.#started.splice(known, known < 0 ? 0 : 1)[0]?.proxy ??
      (await CredentialProxy.start({
        ...given,
        publicOnly,
        variables: caller.runtime.variables,
        use: async (reference, request, signal) => {
          this.#pendingUses++;
          try {
            return maskable(reference, await (await caller.secrets()).use(reference, detailsOf(request), signal));
          } finally {
            this.#pendingUses--;
          }
        },
        refused: (refusal, request, reference) => this.#refused(refusal, request, reference),
      }));
    (await caller.runtime.audit()).groupCommits();
    this.#started.push({ settings, given, proxy });
    if (this.#started.length > 2) this.#started.shift()?.proxy.close();
    return proxy;
  }

  async #refused(
    { status, message }: Refusal,
    request: RequestFacts | undefined,
    reference: string | undefined,
  ): Promise<void> {
    // Most programs show only the status of a refused tunnel.
    if (this.#warned.size < MOST_WARNINGS && !this.#warned.has(message)) {
      this.#warned.add(message);
      this.#caller.log.warn(`the proxy ${status === 502 ? "could not pass on" : "refused"} a request: ${message}`);
    }
    if (Date.now() - this.#refusals.since > 60_000) this.#refusals = { since: Date.now(), count: 0 };
    if (status === 502 || !request || ++this.#refusals.count > MOST_RECORDED_REFUSALS_A_MINUTE) return;
    const entry = { event: "proxy.request", action: "refuse", result: "denied", error: "access_denied" } as const;
    await this.#caller.record({ ...entry, path: reference ?? "*", ...detailsOf(request) });
  }
}

export function noCommandToProxy(isSandboxed: boolean): ObsError {
  if (isSandboxed) {
    return new ObsError("usage", "run.sandbox confines a command, so its variables cannot be exported", {
      hint: "Use obs run.",
    });
  }
  return new ObsError(
    "usage",
    "run.proxy and run.egress need obs to stay beside a command, so they cannot be exported",
    {
      hint: "Use obs run, or name the other variables with --only.",
    },
  );
}

/** Throws unless each rule's secret exists and may be used, so that a command does not start only to fail. */
export async function checkRules(caller: Caller, { rules }: ProxySettings): Promise<Mask[]> {
  const check = async (label: string): Promise<Mask[]> => {
    const value = await (await caller.secrets()).checkUse(label);
    return value ? [{ label, value: maskable(label, value) }] : [];
  };
  const references = new Set([...rules.values()].map(({ secret }) => secret));
  const results = await Promise.allSettled([...references].map(check));
  throwAll(results.flatMap((each) => (each.status === "rejected" ? toObsError(each.reason) : [])));
  return results.flatMap((each) => (each.status === "fulfilled" ? each.value : []));
}

function maskable(label: string, value: Uint8Array): Uint8Array {
  if (!createRedactor([{ label, value }]).empty) return value;
  throw new ObsError(
    "secret_value_invalid",
    `${label} is too short to be masked in replies, so the proxy will not send it`,
    {
      hint: "Store a value of at least 6 characters.",
    },
  );
}

function detailsOf({ host, method, path }: RequestFacts): UseDetails {
  return {
    request_host: host.slice(0, LONGEST_PATH),
    request_method: method,
    request_path: path.slice(0, LONGEST_PATH),
  };
}
