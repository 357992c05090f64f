import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { project, until } from "../support/project.ts";
import { type Brokered, brokered, type Client, sh } from "./client-support.ts";

const CONFIG = `
  app:
    port: "\${env:UNSET_PORT:-8080}"
    variable: "x-\${env:HOST_VALUE}"
    file: "\${file:private.txt}"
    chained: "\${config:app.variable|base64}"
    computed: "\${computed:[env.HOST_VALUE]}"
    setting: "\${config:agents.other.note}"
    overridden: plain
    viaOverride: "\${config:app.overridden}"
    fallback: "\${secret:app/none:-\${env:HOST_VALUE}}"
  run: { env: { SHARED: "\${env:HOST_VALUE}" } }
  profiles:
    variable: { env: { X: "\${env:HOST_VALUE}" } }
    tree: { env_from: [{ config: app }] }
    settings: { env_from: [{ config: agents.other }] }
    secret: { env: { X: "\${secret:root}" } }
  secrets: { providers: { vault: { address: "http://127.0.0.1:9", auth: { type: token, token: "\${env:HOST_VALUE}" } } } }
  agents:
    other: { note: canary-note }
    bare: {}
    worker:
      secrets:
        allowed_paths: ["app/*"]
        denied_paths: { $if: "\${computed:'\${obs:agent:-nobody}' === 'worker'}", $then: [app/key], $else: [] }
      run: { env: { OWN: "\${env:GRANTED}" }, env_from: [{ config: granted }] }
  granted: { also: "\${env:GRANTED}" }
`;

describe("what an agent's token may learn of the config", () => {
  const p = project(CONFIG, { "private.txt": "canary-file" });
  Object.assign(p.env, { HOST_VALUE: "canary-variable", GRANTED: "given", OBSIDIAN__APP__OVERRIDDEN: "canary-set" });
  let served: Brokered;
  let worker: Client;
  beforeAll(async () => {
    await p.setSecrets({ root: "canary-secret", "app/key": "canary-key" });
    served = await brokered(p);
    worker = await served.client("worker");
  });
  afterAll(() => served.broker.stop());

  test("a map redacts the broker's own values", async () => {
    const { port, computed, ...rest } = JSON.parse((await worker.obs("config get app --json")).stdout);
    expect([port, computed, new Set(Object.values(rest))]).toEqual([8080, ["[redacted]"], new Set(["[redacted]"])]);
  });

  test("its own run is resolved in full", async () => {
    expect((await worker.obs(["run", ...sh("echo $OWN $ALSO")])).stdout).toBe("given given\n");
  });

  test("it sees no other agent", async () => {
    expect(Object.keys(JSON.parse((await worker.obs("config get agents --json")).stdout))).toEqual(["worker"]);
  });

  test.each([
    "config get app.variable",
    "config get app.fallback --reveal",
    "config get app --reveal",
    "config get secrets.providers",
    "config get agents.other",
    "secrets get app/key",
    "env -p variable",
    "env -p tree",
    "env -p settings",
    "env -p secret",
    "run --config-file -- echo ran",
  ])("%s is refused", async (args) => {
    const { stdout, stderr } = await worker.obs(args);
    expect(stdout).toBe("");
    expect(stderr).toMatch(/access_denied|config_key_not_found/);
    expect(stderr).not.toContain("canary");
  });

  test("the top-level run gives it none of them, and the refusal is audited", async () => {
    expect(await (await served.client("bare")).obs("env")).toMatchObject({ status: 3, stdout: "" });
    const record = { event: "config.access", agent: "bare", path: "run.env.SHARED", result: "denied" };
    expect(p.auditRecords().at(-1)).toMatchObject(record);
  });

  test("only an admin gets the whole, with provenance and no secret", async () => {
    const ask = async (who: string) =>
      served.broker.request("GET", "/v1/config", { token: await served.broker.token(who) });
    expect((await ask("worker")).status).toBe(403);
    const { values } = (await ask("admin")).body;
    const at = (key: string) => values.find((each: any) => each.key === key);
    expect(at("app.port")).toMatchObject({ value: 8080, layer: "project", line: 2 });
    expect(at("secrets.providers.vault.auth.token")).toMatchObject({ value: "[redacted]", sensitive: true });
  });

  test("a reload reaches the agent", async () => {
    p.write({ ".obsidian/config.yaml": `${CONFIG}  added: later\n` });
    expect(await until(async () => (await worker.obs("config get added")).stdout)).toBe("later\n");
  });
});
