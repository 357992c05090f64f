import type { TestBroker } from "../support/broker.ts";
import { until } from "../support/project.ts";

export type Heard = { id?: string; event: string; data: any };

/** Reads the event stream as a browser would. */
export async function follow(broker: TestBroker, token: string, query = "", headers: Record<string, string> = {}) {
  const response = await broker.open("GET", `/v1/events${query}`, { token, headers });
  const stream = {
    events: [] as Heard[],
    lastId: "",
    ended: false,
    named: (name: string) => stream.events.filter(({ event }) => event === name),
    next: (name: string) => until(() => stream.named(name)[0], `the event ${name}`),
    close: () => void response.destroy(),
  };
  let rest = "";
  response.setEncoding("utf8").on("data", (chunk) => {
    const blocks = (rest + chunk).split("\n\n");
    rest = blocks.pop()!;
    for (const block of blocks) {
      const lines = block.split(/\r\n|\r|\n/).map((line) => /^(\w*): ?(.*)$/s.exec(line)?.slice(1) ?? []);
      const { id, event, data } = Object.fromEntries(lines);
      stream.lastId = id ?? stream.lastId;
      if (data !== undefined) stream.events.push({ id, event, data: JSON.parse(data) });
    }
  });
  response.on("error", () => {}).on("close", () => (stream.ended = true));
  await until(() => stream.lastId, "the stream to open");
  return stream;
}

export async function emit(broker: TestBroker, token: string, event: string, payload: unknown = {}) {
  const { status, text } = await broker.request("POST", "/v1/events", { token, body: { event, payload } });
  if (status !== 200) throw new Error(`emitting ${event} gave ${status}: ${text}`);
}
