import { expect, test } from "bun:test";
import { project } from "../support/project.ts";
import { describeWith } from "../support/tools.ts";
import { useVault } from "../support/vault.ts";
import { JobLog, readGithubFile } from "./readers.ts";

async function withSecret(more = "") {
  const p = project(`run: { env: { TOKEN: "\${secret:token}", PORT: 007 } }\n${more}`, { file: "" });
  await p.setSecrets({ token: "hunter2-token" });
  p.env.GITHUB_ENV = p.path("file");
  return p;
}

test("prints only what obs adds, with profiles, --secret and keep_env", async () => {
  const p = await withSecret("profiles: { web: { env: { MODE: web }, keep_env: [PORT] } }");
  expect(await p.json("env --json")).toEqual({ TOKEN: "hunter2-token", PORT: "007" });
  expect(await p.json("env --format json -p web --secret B=token", { env: { PORT: "1" } })).toEqual({
    TOKEN: "hunter2-token",
    B: "hunter2-token",
    MODE: "web",
  });
  expect(p.auditRecords().at(-1)).toMatchObject({ result: "success" });
});

test("warnings stay out of what is evaluated", async () => {
  const p = await withSecret("a: 1");
  p.write({ ".obsidian/env/development.yaml": "a: 2" });
  const { stdout, stderr } = await p.shell('set -e; eval "$(obs env --format sh)"; printf %s "$TOKEN"');
  expect([stdout, stderr]).toEqual(["hunter2-token", expect.stringContaining("development.yaml")]);
});

test("no task gate runs, and a later obs keeps the exported secrets from its handlers", async () => {
  const p = await withSecret("hooks: { handlers: [{ event: 'task:execute:before', run: 'env > seen; exit 1' }] }");
  const { stdout } = await p.shell('eval "$(obs env --secret ADDED=token)"; ls; obs run -- true; echo "$? $ADDED"');
  expect(stdout).toBe("file\n125 hunter2-token\n");
  expect(p.read("seen")).not.toContain("hunter2");
});

test("run.files, a missing secret and an unknown format print nothing", async () => {
  const p = await withSecret("profiles: { tls: { files: { KEY: x } }, none: { files: { KEY: null } } }");
  for (const [flags, status, text] of [
    ["-p tls --format json", 1, "KEY is under run.files"],
    ["--secret B=absent --format github", 1, "secret_not_found"],
    ["--format bash", 2, "sh serves bash"],
  ] as const) {
    expect(await p.obs(`env ${flags}`)).toMatchObject({ status, stdout: "", stderr: expect.stringContaining(text) });
  }
  expect(p.read("file")).toBe("");
  expect(await p.ok("env -p tls -p none")).toContain("export PORT='007'\n");
});

test("github masks secrets, their parts and what is built from them, and nothing else", async () => {
  const env = {
    PEM: "${secret:pem}",
    JSON: "${secret:json}",
    PIN: "${secret:pin}",
    URL: "pg://${secret:password|url}@db",
    BINARY: "${secret:binary|base64}",
    PLAIN: "in-the-open",
  };
  const p = project(JSON.stringify({ run: { env } }), { file: "" });
  const pem = "first%0Aline\r\n::stop-commands::x\nQQ==\n";
  const json = '{\n  "key": "leaf-value"\n}';
  await p.setSecrets({ pem, json, pin: "4711", password: "p@ss/word", binary: new Uint8Array([0xfe, 0xed, 0, 1]) });
  const log = new JobLog().add(await p.ok("env --format github", { env: { GITHUB_ENV: p.path("file") } }));
  expect([log.text, [...new Set(log.commands)]]).toEqual(["", ["add-mask"]]);
  const exported = readGithubFile(p.read("file"));
  expect(exported).toMatchObject({ PEM: pem, JSON: json, OBSIDIAN_SECRET_VARIABLES: "PEM,JSON,PIN,URL,BINARY" });
  const shown = [
    "first%0Aline QQ== leaf-value p@ss/word",
    exported.PIN,
    exported.URL,
    exported.BINARY,
    "{in-the-open}",
  ];
  expect(log.add(shown.join(" ")).text).toBe(`${"*** ".repeat(7)}{in-the-open}\n`);
});

test("github prints no mask where it cannot export, and exports nothing where the masks would be misread", async () => {
  const p = await withSecret();
  const run = (GITHUB_ENV?: string) => p.obs("env --format github", { env: { GITHUB_ENV } });
  expect(await run()).toMatchObject({ status: 2, stdout: "", stderr: expect.stringContaining("GITHUB_ENV") });
  expect(await run(p.root)).toMatchObject({ status: 1, stdout: "", stderr: expect.stringContaining("a folder") });
  expect(await p.shell('obs env --format github >> "$GITHUB_ENV"')).toMatchObject({ status: 2 });
  expect(p.read("file")).toBe("");
  expect((await p.shell("obs env --format github > /dev/null")).stderr).toContain("log is not masked");
});

describeWith(["vault"], "with Vault", () => {
  const vault = useVault();
  test("a printed value's lease is not revoked", async () => {
    await vault.mount("pki", "pki");
    await vault.api("POST", "pki/root/generate/internal", { common_name: "root", key_type: "ec", ttl: "24h" });
    await vault.api("POST", "pki/roles/web", { allow_any_name: true, key_type: "ec", ttl: "1h", generate_lease: true });
    const p = vault.project({ settings: { engine: "pki" } });
    expect(await p.ok("env --secret CERT=web?common_name=a.example#certificate")).toContain("BEGIN CERTIFICATE");
    expect((await vault.api("GET", "sys/leases/lookup/pki/issue/web?list=true")).data.keys).toHaveLength(1);
  });
});
