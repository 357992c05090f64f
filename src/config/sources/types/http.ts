import { ObsError } from "../../../platform/errors.ts";
import { HttpClient, isPlainWebUrl } from "../../../platform/http/client.ts";
import { HttpFailure } from "../../../platform/http/failure.ts";
import type { HttpReply } from "../../../platform/http/transport.ts";
import { LIMITS } from "../../../platform/limits.ts";
import { type Format, formatOf } from "../../formats/index.ts";
import type { DocumentPart, Source, SourceContext } from "../source.ts";
import { requireEncryption, unreachable } from "./remote.ts";
import type { HttpSourceSettings } from "./settings.ts";

const NOT_MODIFIED = 304;
const HTML_START = /^\s*<(!doctype|!--|\?xml|html|head|body)/i;

export function httpSource(settings: HttpSourceSettings, { variables, timeoutMs }: SourceContext): Source {
  const url = URL.parse(settings.url);
  if (!url || !isPlainWebUrl(url)) {
    throw new ObsError("config_invalid", "the url of an http source must start with https:// and hold no password", {
      hint: "Correct the url, and put any credential under headers.",
    });
  }
  // A query often holds a signature or a token.
  const name = url.origin + url.pathname;
  requireEncryption(url, name, "Use an https:// address.");
  const http = new HttpClient({ variables, timeoutMs, retries: settings.retries, maxBytes: LIMITS.configFileBytes });
  let last: { readonly etag: string; readonly part: DocumentPart } | undefined;

  return {
    async load(signal) {
      const known = last;
      const headers = { ...settings.headers, ...(known && { "if-none-match": known.etag }) };
      // With no headers of the user's, the tag is all that another host would be sent.
      const anonymous = Object.keys(settings.headers ?? {}).length === 0;
      const trustsRedirect = async (target: URL): Promise<boolean> => anonymous && target.protocol === "https:";
      const reply = await http.send({ url, headers, signal, trustsRedirect }).catch((error: unknown) => {
        throw error instanceof HttpFailure ? unreachable(name, error) : error;
      });
      if (known && reply.status === NOT_MODIFIED) return [known.part];
      if (reply.status !== 200 && reply.status !== 203) throw refusal(name, reply.status);
      refuseWebPage(name, reply);
      const format = settings.format ?? formatOfType(reply) ?? formatOf(url.pathname) ?? "yaml";
      const part = { name, bytes: reply.body, format };
      const etag = reply.headers.get("etag");
      last = etag && /^[ -~]+$/.test(etag) ? { etag, part } : undefined;
      return [part];
    },
  };
}

function refusal(name: string, status: number): ObsError {
  if (status === 401 || status === 403 || status === 407) {
    return new ObsError("source_denied", `the source ${name} refused access (status ${status})`, {
      hint: status === 407 ? "Check the login in HTTP_PROXY or HTTPS_PROXY." : "Check the credential in its headers.",
    });
  }
  if (status >= 500 || status === 408 || status === 429) {
    return new ObsError("source_unavailable", `the source ${name} is unavailable: it gave status ${status}`, {
      hint: "Try again, then check the server.",
    });
  }
  return new ObsError("source_invalid", `the source ${name} gave status ${status} in place of a document`, {
    hint: "Check its url.",
  });
}

/** The body decides, since many servers call whatever they send text/html. */
function refuseWebPage(name: string, reply: HttpReply): void {
  const start = new TextDecoder().decode(reply.body.subarray(0, 1024));
  if (!HTML_START.test(start) && !(mediaType(reply).includes("html") && /^\s*(<[^<]|$)/.test(start))) return;
  throw new ObsError("source_invalid", `the source ${name} gave an HTML page in place of a document`, {
    hint: "Use the address of the raw file, and check that no login page stands before it.",
  });
}

function mediaType({ headers }: HttpReply): string {
  return (headers.get("content-type") ?? "").replace(/;.*/, "").trim().toLowerCase();
}

function formatOfType(reply: HttpReply): Format | undefined {
  return /[/+](?:x-)?(yaml|json|toml)$/.exec(mediaType(reply))?.[1] as Format | undefined;
}
