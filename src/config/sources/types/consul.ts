import { ConsulClient, ConsulFailure } from "../../../platform/consul/client.ts";
import { consulConnection } from "../../../platform/consul/connection.ts";
import { type KvEntry, type KvQuery, type KvResult, readKv } from "../../../platform/consul/kv.ts";
import { watchKv } from "../../../platform/consul/watch.ts";
import { ObsError } from "../../../platform/errors.ts";
import { exactText } from "../../../platform/text.ts";
import { formatOf } from "../../formats/index.ts";
import type { Source, SourceContext, TextPart } from "../source.ts";
import { requireEncryption } from "./remote.ts";
import type { ConsulSettings } from "./settings.ts";

const CODES = { unavailable: "source_unavailable", denied: "source_denied", invalid: "source_invalid" } as const;

export function consulSource(settings: ConsulSettings, { root, variables, timeoutMs, log }: SourceContext): Source {
  const query = queryOf(settings);
  const name = `consul:${query.key}`;
  const connection = consulConnection(settings, variables, root);
  const hint = "Use an https:// address or CONSUL_HTTP_SSL=true, or an agent on this machine.";
  requireEncryption(new URL(connection.base), `${name} at ${connection.base}`, hint);
  if (connection.tls.skipVerify) log.warn(`the source ${name} does not verify Consul's certificate`);
  const client = new ConsulClient(connection, variables, timeoutMs);
  let loaded: KvResult | undefined;
  let listener: (() => void) | undefined;
  let watching: AbortController | undefined;
  const watchAfresh = (): void => {
    watching?.abort();
    watching = new AbortController();
    if (listener) void watchKv(client, query, { since: loaded, changed: listener, signal: watching.signal });
  };

  return {
    async load(signal) {
      loaded = undefined;
      loaded = await readKv(client, query, { signal }).catch((error: unknown) => {
        // The watch may have seen no failure, and would then never ask for another load.
        watchAfresh();
        if (!(error instanceof ConsulFailure)) throw error;
        throw new ObsError(CODES[error.kind], `cannot read the source ${name}: ${error.message}`, { hint: error.hint });
      });
      const [first] = loaded.entries;
      if (loaded.filtered) {
        throw new ObsError("source_denied", `Consul's ACLs hide some keys of the source ${name}`, {
          hint: "Give the token read access to the whole prefix, or use a longer prefix.",
        });
      }
      if (!first) {
        throw new ObsError("source_invalid", `the source ${name} was not found in ${client.label}`, {
          hint: "Check the spelling, and that the token may read it: Consul hides keys from a token that may not.",
        });
      }
      if (query.recurse) return loaded.entries.flatMap((entry) => valueUnder(query.key, entry));
      return [{ name, bytes: first.value, format: settings.format ?? formatOf(query.key) ?? "yaml" }];
    },
    watch(changed) {
      listener = changed;
      watchAfresh();
    },
    destroy() {
      listener = undefined;
      watching?.abort();
    },
  };
}

function queryOf({ prefix, key, format }: ConsulSettings): KvQuery {
  if (key !== undefined && prefix === undefined) return { key: key.replace(/^\/+/, ""), recurse: false };
  if (prefix !== undefined && key === undefined && format === undefined) {
    // Consul matches text, so without the slash `app` would take in `apple`.
    return { key: `${prefix}/`.replace(/\/+$/, "/").replace(/^\/+/, ""), recurse: true };
  }
  throw new ObsError("config_invalid", "a consul source needs either prefix, or key with an optional format", {
    hint: "Use prefix for a folder of values, or key for one document.",
  });
}

function valueUnder(prefix: string, { key, value }: KvEntry): TextPart[] {
  if (key.endsWith("/")) return [];
  const name = `consul:${key}`;
  const text = exactText(value);
  if (text !== undefined) return [{ name, at: key.slice(prefix.length).split("/").filter(Boolean), text }];
  throw new ObsError("source_invalid", `the value of ${name} is not UTF-8 text`, {
    hint: "Store it as text, or move it out of the source's prefix.",
  });
}
