import { existsSync } from "node:fs";
import { join } from "node:path";
import { dedent, type Files, project } from "./project.ts";

/** A project whose first handler logs each event that matches `event`, outside the project's root. */
export function recording(config = "", { event = "*", handlers = [] as object[], files = {} as Files } = {}) {
  const recorder = { event, priority: 1, run: 'printf "%s\\n" "$(cat)" >> ../events.jsonl' };
  const p = project(`hooks: ${JSON.stringify({ handlers: [recorder, ...handlers] })}\n${dedent(config)}`, files);
  const log = () => (existsSync(join(p.base, "events.jsonl")) ? p.read("../events.jsonl") : "");
  const events = (): any[] =>
    log()
      .split("\n")
      .slice(0, -1)
      .map((line) => JSON.parse(line));
  const names = (pattern = /./) =>
    events()
      .map(({ name }) => name)
      .filter((name) => pattern.test(name));
  const payloads = (name: string) =>
    events()
      .filter((each) => each.name === name)
      .map(({ payload }) => payload);
  return { p, log, events, names, payloads };
}
