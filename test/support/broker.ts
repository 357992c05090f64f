import { once } from "node:events";
import http, { type IncomingMessage } from "node:http";
import https from "node:https";
import { text as readText } from "node:stream/consumers";
import { Validator } from "@cfworker/json-schema";
import { OBS, type Project, type RunOptions, until } from "./project.ts";

export type RequestOptions = {
  token?: string;
  /** Text and bytes go as they are, anything else as JSON. */
  body?: unknown;
  headers?: Record<string, string>;
  /** One of the broker's addresses. The default is its first. */
  address?: string;
  ca?: string;
};
/** `under` goes in front of the command, and must end by becoming it. */
export type BrokerOptions = RunOptions & { ca?: string; under?: string[] };
export type Reply = { status: number; headers: IncomingMessage["headers"]; text: string; body: any };

const running = new Set<{ kill(signal: "SIGKILL"): unknown }>();
process.on("exit", () => {
  for (const child of running) child.kill("SIGKILL");
});

/** Runs `obs serve` in a project, on a free port unless the flags have --listen. */
export async function startBroker(project: Project, flags: string[] = [], options: BrokerOptions = {}) {
  const listen = flags.includes("--listen") ? [] : ["--listen", "127.0.0.1:0"];
  const { child, done, output } = project.start([...(options.under ?? []), OBS, "serve", ...listen, ...flags], options);
  running.add(child);
  const addresses = await until(() => {
    if (child.exitCode !== null) throw new Error(`obs serve ended with ${child.exitCode}:\n${output().stderr}`);
    return /is listening on (.*)\n/.exec(output().stderr)?.[1]?.split(" and ");
  }, "the broker to listen");
  const address = addresses[0]!;
  const chosen = flags.findIndex((flag) => flag === "-e" || flag === "--env");
  const environment = chosen < 0 ? [] : flags.slice(chosen, chosen + 2);
  let document: Promise<any> | undefined;

  /** Resolves with the reply's head, for a stream. */
  async function open(method: string, path: string, { token, body, headers, ...where }: RequestOptions = {}) {
    const to = where.address ?? address;
    const url = new URL(to.startsWith("unix:") ? "http://localhost" : to);
    const target = to.startsWith("unix:") ? { socketPath: to.slice(5) } : { host: url.hostname, port: url.port };
    const content =
      body === undefined || typeof body === "string" || body instanceof Uint8Array ? body : JSON.stringify(body);
    const request = (url.protocol === "https:" ? https : http).request({
      ...{ ...target, method, path, agent: false, ca: where.ca ?? options.ca },
      headers: {
        ...(token && { authorization: `Bearer ${token}` }),
        ...(content !== undefined && {
          "content-type": "application/json",
          "content-length": Buffer.byteLength(content),
        }),
        ...headers,
      },
    });
    request.end(content);
    const [response] = await once(request, "response");
    request.on("error", () => {});
    return response as IncomingMessage;
  }

  async function send(method: string, path: string, given?: RequestOptions): Promise<Reply> {
    const response = await open(method, path, given);
    const text = await readText(response);
    const isJson = response.headers["content-type"]?.startsWith("application/json");
    return {
      status: response.statusCode!,
      headers: response.headers,
      text,
      body: isJson ? JSON.parse(text) : undefined,
    };
  }

  async function stop(signal: NodeJS.Signals = "SIGTERM") {
    child.kill(signal);
    const result = await done;
    running.delete(child);
    return result;
  }

  return {
    ...{ address, addresses, child, done, output, open, stop },
    /** Mints a new one. */
    async token(who: string, ...more: string[]) {
      const owner = who === "admin" ? ["--admin"] : ["--agent", who];
      return (await project.ok(["serve", "token", ...owner, ...environment, ...more], options)).trim();
    },
    /** Throws unless the reply is as the broker's OpenAPI document describes it. */
    async request(method: string, path: string, given?: RequestOptions) {
      document ??= send("GET", "/v1/openapi.json").then(({ body }) => body);
      const described = await document;
      const reply = await send(method, path, given);
      holdToDocument(described, method, path, reply);
      return reply;
    },
    [Symbol.asyncDispose]: async () => void (await stop()),
  };
}

export type TestBroker = Awaited<ReturnType<typeof startBroker>>;

export function holdToDocument(document: any, method: string, url: string, reply: Reply) {
  const asked = `${method} ${url} gave ${reply.status}`;
  const operation = operationFor(document, method.toLowerCase(), url.split("?")[0]!);
  const response = reply.status >= 400 ? document.components.responses.failure : operation?.responses[reply.status];
  if (!operation && ![403, 404, 405].includes(reply.status)) throw new Error(`${asked}, but is not in the document`);
  const type = reply.headers["content-type"]?.split(";")[0] ?? "";
  const described =
    response?.content[type] ?? response?.content[type.replace(/\/.*/, "/*")] ?? response?.content["*/*"];
  if (!described) throw new Error(`${asked} with ${type}, which the document does not describe`);
  if (!described.schema) return;
  const { valid, errors } = new Validator(described.schema, "2020-12").validate(reply.body);
  if (!valid) throw new Error(`${asked}, unlike the document: ${errors.map(({ error }) => error).join(" ")}`);
}

function operationFor(document: any, method: string, path: string) {
  const parameters = (template: string) => template.split("{").length;
  const templates = Object.keys(document.paths).sort((a, b) => parameters(a) - parameters(b));
  const found = templates.find((template) => {
    const operation = document.paths[template][method];
    const takesSlashes = (name: string) =>
      operation.parameters.some((each: any) => each.name === name && each["x-takes-slashes"]);
    return (
      operation &&
      new RegExp(`^${template.replace(/\{(\w+)\}/g, (_, name) => (takesSlashes(name) ? ".+" : "[^/]+"))}$`).test(path)
    );
  });
  return found && document.paths[found][method];
}
