import { describe, expect, test } from "bun:test";
import { existsSync, readdirSync } from "node:fs";
import { recording } from "../support/events.ts";
import { type Project, project } from "../support/project.ts";

const CONFIG = 'environments: [production]\nrun: { env: { RELEASE: "${config:instance.version}" } }\n';
const INSTANCE = ".obsidian/instance.yaml";
const EARLIER = "instance: { version: v1 }\n";

function deploy(p: Project, script: string, data: object = { version: "v2" }, ...flags: string[]) {
  return p.obs(["deploy", "-e", "production", "--data", JSON.stringify(data), ...flags, "--", "sh", "-c", script]);
}

test("a first deployment writes the instance layer, which the command sees", async () => {
  const { p, names, payloads } = recording(CONFIG, { event: "deploy:*" });
  const version = "1.10 ${env:HOME}";
  const { status, stdout } = await deploy(p, `echo "$RELEASE"; grep -c version ${INSTANCE}`, { version, url: "u" });
  expect([status, stdout]).toEqual([0, `${version}\n1\n`]);
  expect(names()).toEqual(["deploy:started", "deploy:validated", "deploy:completed"]);
  const { instance } = await p.json("config show --resolved --json");
  expect(instance).toMatchObject({ version, environment: "production", target: "production" });
  expect(payloads("deploy:completed")).toMatchObject([{ deployId: instance.id, url: "u", previousVersion: null }]);
  expect(p.read(".obsidian/.gitignore")).toContain("/instance.*");
});

test.each(["deploy:started", "deploy:validated", "task:execute:before"])(
  "a veto of %s runs and writes nothing",
  async (event) => {
    const handlers = [{ event, sync: true, run: "echo not on a Friday >&2; exit 1" }];
    const { p, payloads } = recording(CONFIG, { event: "deploy:failed", handlers });
    const { status, stderr } = await deploy(p, "touch ran", {}, "--rollback", "touch ran");
    expect(status).toBe(125);
    expect(stderr).toContain(`vetoed ${event}: not on a Friday`);
    expect(readdirSync(p.root, { recursive: true }).sort()).toEqual([".obsidian", ".obsidian/config.yaml"]);
    expect(payloads("deploy:failed")).toMatchObject([{ stage: "gate", error: { code: "vetoed" } }]);
  },
);

describe("a failure", () => {
  const failing = () => recording(CONFIG, { event: "deploy:*", files: { [INSTANCE]: EARLIER } });

  test("is rolled back, and keeps its status", async () => {
    const { p, names, payloads } = failing();
    const { status, stdout } = await deploy(
      p,
      "exit 7",
      undefined,
      "--rollback",
      "echo $RELEASE to $OBSIDIAN_PREVIOUS_VERSION",
    );
    expect([status, stdout]).toEqual([7, "v2 to v1\n"]);
    expect(names().slice(2)).toEqual(["deploy:failed", "deploy:rolled-back"]);
    expect(payloads("deploy:rolled-back")).toMatchObject([
      { previousVersion: "v1", reason: "the command exited with 7" },
    ]);
    expect(p.read(INSTANCE)).toBe(EARLIER);
  });

  test("of the rollback too is not called a rollback", async () => {
    const { p, names, payloads } = failing();
    expect((await deploy(p, "exit 7", undefined, "--rollback", "exit 9")).status).toBe(7);
    expect(payloads("deploy:failed").map(({ stage }) => stage)).toEqual(["command", "rollback"]);
    expect(names()).not.toContain("deploy:rolled-back");
    expect(p.read(INSTANCE)).toContain("v2");
  });

  test.each([
    [["--", "no-such-program"], 127],
    [["--secret", "A=missing", "--", "true"], 125],
  ])("to start, as with %j, needs no rollback", async (words, status) => {
    const { p, payloads } = failing();
    expect((await p.obs(["deploy", "-e", "production", "--rollback", "touch ran", ...words])).status).toBe(status);
    expect([existsSync(p.path("ran")), p.read(INSTANCE)]).toEqual([false, EARLIER]);
    expect(payloads("deploy:failed")).toMatchObject([{ stage: "prepare" }]);
  });
});

test.each([
  ["yaml", "\uFEFF# keep\r\nport: 007 # keep\r\ninstance:\r\n  region: eu # keep\r\n  version: old\r\n"],
  ["json", '// keep\n{\n  "port": 7, // keep\n  "instance": { "region": "eu" }, // keep\n}\n'],
  ["toml", '# keep\nport = 7 # keep\n[instance] # keep\nregion = "eu"\nversion = "old"\n[other]\nid = 1'],
  ["toml", '# keep\nport = 7 # keep\ninstance = { region = "eu", version = "old" } # keep\n'],
  ["toml", '# keep\ninstance.region = "eu" # keep\nport = 7 # keep\n[other]\n'],
  ["toml", '# keep\nport = 7 # keep\n[instance.region] # keep\nname = "eu"\n'],
])("instance.%s keeps its other keys and its comments (%#)", async (extension, text) => {
  const name = `.obsidian/instance.${extension}`;
  const p = project(CONFIG, { [name]: text });
  expect((await deploy(p, "true", { version: 'a "b"' })).status).toBe(0);
  const { port, instance } = await p.json("config show --resolved --json");
  expect([port, instance.version, instance.region.name ?? instance.region]).toEqual([7, 'a "b"', "eu"]);
  expect(p.read(name).match(/keep/g)).toHaveLength(3);
});

test.each([
  ["--data takes a JSON object", CONFIG, "", ["--data", "[1]"]],
  ["version must be", CONFIG, "", ["--data", '{"version":{}}']],
  ["--rollback needs a value", CONFIG, "", ["--rollback", ""]],
  ["config_locked", `${CONFIG}$locked: [instance]`, "", []],
  ["cannot edit this file", CONFIG, "instance: &a { region: eu }\ncopy: *a\n", []],
])("%s: nothing runs", async (message, config, instance, flags) => {
  const p = project(config, { [INSTANCE]: instance });
  const { status, stdout, stderr } = await deploy(p, "echo ran", {}, ...flags);
  expect([status, stdout, p.read(INSTANCE)]).toEqual([125, "", instance]);
  expect(stderr).toContain(message);
});
