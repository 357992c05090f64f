import { expect, test } from "bun:test";
import { statSync } from "node:fs";
import { person, STORE } from "../secrets/local-support.ts";
import { project } from "../support/project.ts";
import { LONG, TIME_LIMIT_MS } from "./steps.ts";

test.each(LONG ? [1, 2, 3, 4, 5] : [1])(
  "100 processes that start with no key, no store and no log lose nothing (round %d)",
  async () => {
    const p = project();
    const expected = Object.fromEntries(Array.from({ length: 100 }, (_, n) => [`k/${n}`, `value ${n}`]));
    await Promise.all(Object.entries(expected).map(([path, stdin]) => p.ok(`secrets set ${path}`, { stdin })));
    const me = await person(p, "me", /^AGE-.*/m.exec(p.read("user:identity.txt"))![0]);
    expect(await me.all()).toEqual(expected);
    expect(p.read(STORE).match(/^(key|recipient) /gm)).toHaveLength(2);
    expect(statSync(p.path("user:identity.txt")).mode & 0o777).toBe(0o600);
    const recorded = p.auditRecords().map(({ action, path, result }) => `${action} ${path} ${result}`);
    const written = Object.keys(expected).map((path) => `write ${path} success`);
    expect(recorded.sort()).toEqual(written.sort());
    expect(await p.json("audit verify --json")).toMatchObject({ ok: true, records: 100, torn_tail: false });
  },
  TIME_LIMIT_MS,
);
