import { expect, test } from "bun:test";
import { rmSync } from "node:fs";
import { COMMANDS } from "../../src/cli/commands.ts";
import { type Files, until } from "../support/project.ts";
import { describeWith } from "../support/tools.ts";
import { CASES, type Case } from "./canary-cases.ts";
import { AGE_KEY, type CanaryProject, canaryProject, LONG, MARKS, secretValue } from "./canary-support.ts";

const TIMEOUT_MS = 300_000;

async function run(world: CanaryProject, name: string, flags: string[], each: Case) {
  const { args = [], files = {}, stdin, env } = each;
  const words = [...name.split(" "), ...flags, ...(typeof args === "string" ? args.split(" ") : args)];
  world.p.write(files);
  const { child, done, output } = world.start(words, { stdin, env });
  if (each.until) {
    const isReady = () => child.exitCode !== null || each.until!.test(output().stdout + output().stderr);
    await until(isReady, `obs ${name} to start`).finally(() => child.kill());
  }
  const result = await done;
  for (const file of Object.keys(files)) rmSync(world.p.path(file));
  return { ...result, title: `obs ${words.join(" ")}` };
}

test("every command has a case", () => {
  expect(Object.keys(CASES).sort()).toEqual(COMMANDS.map(({ name }) => name).sort());
});

describeWith(["strace"], "a canary through the commands", () => {
  test.each(["--verbose", "--verbose --json"])(
    "with %s, it shows only where it is asked for",
    async (mode) => {
      const isSpied = LONG || mode === "--verbose";
      await using world = await canaryProject({ spies: isSpied });
      const faults: string[] = [];
      for (const [name, cases] of Object.entries(CASES)) {
        if (!isSpied && /^hooks (en|dis)able/.test(name)) continue;
        for (const each of cases) {
          const { title, status, stdout, stderr } = await run(world, name, mode.split(" "), each);
          if (!each.until && status !== (each.status ?? 0)) faults.push(`${title} ended with ${status}: ${stderr}`);
          // A new token is shown once. From then on it is a canary like the others.
          const token = name === "serve token" ? /obs_\w+/.exec(stdout)?.[0] : undefined;
          if (token) world.watchToken(token);
          const [shown, leaked] = [world.seenIn(stdout), world.seenIn(stderr)];
          if (String(shown) !== String(each.shows ?? [])) faults.push(`${title} showed [${shown}]: ${stdout}`);
          if (leaked.length > 0) faults.push(`${title} leaked [${leaked}]: ${stderr}`);
        }
      }
      expect([...faults, ...world.leftInFiles()]).toEqual([]);
      if (isSpied) expect(world.argumentLists()).toContain(".obsidian/hooks/chatty");
      expect(world.p.auditRecords().map(({ path }) => path)).toContain("vault/key");
      for (const spy of isSpied ? ["command-events", "plugin-events"] : []) {
        for (const event of ["system:startup", "secret:accessed", "secret:denied", "secret:rotated", "deploy:failed"]) {
          expect(world.spied(spy)).toContain(`"name":"${event}"`);
        }
      }
    },
    TIMEOUT_MS,
  );

  const literal = `secrets: { providers: { other: { type: vault, auth: { type: token, token: ${MARKS.providerToken} } } } }`;
  const instance = (text: string): Files => ({ ".obsidian/instance.yaml": text });
  const MISHAPS: [string, Case][] = [
    ["a mistyped age key", { env: { OBSIDIAN_AGE_KEY: `${AGE_KEY.slice(0, -1)}B` } }],
    [
      "the age key in place of its file's name",
      { env: { OBSIDIAN_AGE_KEY: undefined, OBSIDIAN_AGE_KEY_FILE: AGE_KEY } },
    ],
    ["a token that no header can carry", { env: { CANARY_TOKEN: `${MARKS.providerToken}\nü€` } }],
    ["a token written in the config", { files: instance(literal) }],
    ["a syntax error beside a token", { files: instance(literal.slice(0, -4)) }],
    [
      "a token for a broker that is not there",
      { env: { OBSIDIAN_BROKER: "unix:none.sock", OBSIDIAN_TOKEN: MARKS.next } },
    ],
  ];

  test(
    "after a mishap with a credential, no error repeats it",
    async () => {
      await using world = await canaryProject({ spies: LONG });
      const faults: string[] = [];
      for (const [mishap, setting] of MISHAPS) {
        let failures = 0;
        for (const name of LONG ? Object.keys(CASES) : ["run", "doctor"]) {
          const each = CASES[name]![0]!;
          const files = { ...each.files, ...setting.files };
          for (const flag of ["--verbose", "--json"]) {
            const { title, status, stdout, stderr } = await run(world, name, [flag], { ...each, ...setting, files });
            if (status !== 0) failures++;
            const seen = world.seenIn(stderr + (each.shows && status === 0 ? "" : stdout));
            if (seen.length > 0) faults.push(`with ${mishap}, ${title} leaked [${seen}]: ${stdout}${stderr}`);
          }
        }
        if (failures === 0) faults.push(`${mishap} made nothing fail`);
      }
      expect([...faults, ...world.leftInFiles()]).toEqual([]);
    },
    TIMEOUT_MS,
  );

  test("a leak would be seen in an argument list, an event or a file, in each encoding", async () => {
    await using world = await canaryProject();
    const script = '/bin/echo "$KEY"; printf %s "$REMOTE" | base64 > "$TMPDIR/left"';
    await run(world, "run", [], { args: ["--", "sh", "-c", script] });
    await run(world, "hooks emit", [], { args: "test:leak", stdin: JSON.stringify(MARKS.next) });
    expect(world.leftInFiles().sort()).toEqual([
      "local in traces/1",
      "next in command-events",
      "next in plugin-events",
      "remote in tmp/left",
    ]);
    const value = secretValue("local");
    const shifted = ["", "a", "ab"].map((start) => Buffer.from(start + value));
    for (const text of [
      ...shifted.flatMap((bytes) => [bytes.toString("base64"), bytes.toString("base64url"), bytes.toString("hex")]),
      ...[encodeURIComponent(value), JSON.stringify(value), JSON.stringify(shifted[0]), value.toUpperCase()],
      Buffer.from(value, "utf16le").toString("latin1"),
    ]) {
      expect(world.seenIn(text)).toEqual(["local"]);
    }
  });
});
