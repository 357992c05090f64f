import { expect, test } from "bun:test";
import { chmodSync, symlinkSync, writeFileSync } from "node:fs";
import { project } from "../support/project.ts";
import { describeWith } from "../support/tools.ts";
import { useVault } from "../support/vault.ts";

const TOKEN = "tok/en+S3cr3t välue";
const OTHER = "0ther-s3cret-value";
const GIT = 'git() { command git -c user.name=t -c user.email=t@example.com "$@"; }; set -e;';

async function withSecrets(files = {}, config = "") {
  const app = project(config, files);
  await app.setSecrets({ "api/token": TOKEN, other: OTHER });
  return app;
}

test("finds each encoding in any kind of file, by line, and audits its reads", async () => {
  const wide = (text: string) => Buffer.from(text, "utf16le");
  const app = await withSecrets({
    "a-plain": `one\r\ntwo ${TOKEN} ${TOKEN}\r\n${OTHER}`,
    "b-url": `?t=${encodeURIComponent(TOKEN)}`,
    "c-base64": `x\n${Buffer.from(`${"u".repeat(50)}:${TOKEN}`)
      .toString("base64")
      .replace(/.{76}/, "$&\n")}`,
    "d-binary": Buffer.concat([Buffer.from([0, 255, 10, 0]), Buffer.from(TOKEN)]),
    "e-utf16le": wide(`\ufeff上\n${TOKEN}`),
    "f-utf16be": wide(`\ufeffa\n\n${btoa(OTHER)}`).swap16(),
    "g-unmarked": wide(`a\n${TOKEN}`),
    "h-appended": Buffer.concat([wide("\ufeffa\n"), Buffer.from(OTHER)]),
    "i-across-chunks": `a\n${"x".repeat(2 ** 20 - 8)}${TOKEN}\n\n${OTHER}`,
    "j-near": TOKEN.slice(0, -1),
  });
  const before = app.auditRecords().length;
  const { status, stdout, stderr } = await app.obs("secrets scan");
  expect(stdout.trimEnd().split("\n")).toEqual([
    ...["a-plain:2: api/token", "a-plain:3: other", "b-url:1: api/token", "c-base64:2: api/token"],
    ...["d-binary:2: api/token", "e-utf16le:2: api/token", "f-utf16be:3: other", "g-unmarked:2: api/token"],
    ...["h-appended:2: other", "i-across-chunks:2: api/token", "i-across-chunks:4: other"],
  ]);
  expect([status, stderr]).toEqual([1, expect.stringMatching(/^obs: looked for 2 secrets in \d+ files: 11 finds\n$/)]);
  const reads = app.auditRecords().slice(before);
  expect(reads.map(({ action, path }) => `${action} ${path}`)).toEqual(["list *", "read api/token", "read other"]);
  expect(await app.obs("secrets scan j-near")).toMatchObject({ status: 0, stdout: "" });
  expect((await app.obs("secrets scan a-plain a-plain --skip api/*")).stdout).toBe("a-plain:3: other\n");
});

test("odd names, links and pipes", async () => {
  const app = await withSecrets({ [`d/${OTHER}.txt`]: TOKEN, "new\nline": OTHER, "../outside": TOKEN });
  writeFileSync(Buffer.concat([Buffer.from(app.path("z")), Buffer.from([0xff])]), OTHER);
  symlinkSync("../outside", app.path("link"));
  symlinkSync(".", app.path("loop"));
  await app.shell("mkfifo pipe");
  expect((await app.obs("secrets scan")).stdout).toBe(
    "d/[redacted].txt: other (in the name)\nd/[redacted].txt:1: api/token\nnew\\nline:1: other\nz\ufffd:1: other\n",
  );
  expect((await app.obs("secrets scan link")).stdout).toBe("link:1: api/token\n");
  const { status, stderr } = await app.obs(`secrets scan pipe gone-${OTHER}`);
  expect(status).toBe(1);
  expect(stderr).toContain("cannot read pipe: it is not a regular file");
  expect(stderr).toContain("cannot read gone-[redacted]: no such file");
});

test("a file that cannot be read is not clean", async () => {
  const app = await withSecrets({ closed: "" });
  chmodSync(app.path("closed"), 0);
  // Permissions do not stop root, but nobody can read a process's memory from address 0.
  const { status, stdout } = await app.obs(`secrets scan --json ${process.getuid!() === 0 ? "/proc/self/mem" : "."}`);
  expect([status, JSON.parse(stdout).complete]).toEqual([1, false]);
});

test("says what it did not look for, names every secret with a value, and ignores PEM armour", async () => {
  const pem = (body: string) => `-----BEGIN PRIVATE KEY-----\n${body}\n-----END PRIVATE KEY-----\n`;
  const config = "a: ${secret:absent:-x}\nb: ${secret:packed|base64d}\nc: ${env:UNSET}";
  const app = project(config, { doc: `${pem("unrelated")}12345`, leak: `${OTHER}\nunpacked-value` });
  await app.setSecrets({
    pin: "12345",
    key: pem("MIIEvQIBADANBg"),
    one: OTHER,
    two: OTHER,
    packed: btoa("unpacked-value"),
  });
  expect(JSON.parse((await app.obs("secrets scan --json")).stdout)).toEqual({
    complete: true,
    files: expect.any(Number),
    secrets: 4,
    findings: [
      { file: "leak", line: 1, secret: "one" },
      { file: "leak", line: 1, secret: "two" },
      { file: "leak", line: 2, secret: "packed" },
    ],
    skipped: [
      { secret: "pin", reason: "too_short" },
      { secret: "absent", reason: "not_found" },
    ],
  });
});

test("an agent looks only for what it may read, and is denied nothing", async () => {
  const config = "x: ${secret:api/token}\nagents: { bot: { secrets: { allowed_paths: [other] } } }";
  const app = await withSecrets({ leak: `${TOKEN}\n${OTHER}` }, config);
  const { stdout, stderr } = await app.obs("secrets scan --agent bot");
  expect(stdout).toBe("leak:2: other\n");
  expect(stderr).not.toContain("api/token");
  expect(app.auditRecords().filter(({ result }) => result !== "success")).toEqual([]);
});

test("a provider that fails, or a reference that cannot be told, is not clean", async () => {
  const app = await withSecrets({ leak: OTHER, clean: "" });
  const remote = "secrets: { routing: { rules: [{ pattern: 'v/*', provider: vault }] } }\nx: ${secret:v/a}";
  for (const config of [remote, "profiles: { p: { env: { A: '${secret:${env:UNSET}/a}' } } }"]) {
    app.write({ ".obsidian/config.yaml": config });
    const { status, stderr } = await app.obs("secrets scan clean --offline");
    expect(status).toBe(1);
    expect(stderr).toContain("the scan is incomplete");
    expect((await app.obs("secrets scan --offline")).stdout).toBe("leak:1: other\n");
  }
});

describeWith(["git"], "in a repository", () => {
  test("leaves out what git ignores, unless it is named", async () => {
    const files = { ".gitignore": "dist\n", "dist/a": OTHER, new: OTHER, gone: "", "inner/b": OTHER, "inner/c": OTHER };
    const app = await withSecrets({ ...files, "inner/.gitignore": "c\n" });
    await app.shell(`${GIT} git init -q; git add gone; rm gone; git -C inner init -q`);
    expect(await app.obs("secrets scan -q")).toMatchObject({ stdout: "inner/b:1: other\nnew:1: other\n", stderr: "" });
    expect((await app.obs("secrets scan dist")).stdout).toBe("dist/a:1: other\n");
  });

  test("--staged reads the index", async () => {
    const app = await withSecrets({ empty: "", big: `${"line\n".repeat(99_999)}${OTHER}`, staged: TOKEN, later: "" });
    expect((await app.obs("secrets scan --staged")).stderr).toContain("git cannot list what is staged");
    await app.shell(`${GIT} git init -q; git add .`);
    app.write({ staged: "", later: TOKEN });
    expect(await app.obs("secrets scan --staged")).toMatchObject({
      status: 1,
      stdout: "big:100000: other\nstaged:1: api/token\n",
    });
    expect(await app.obs("secrets scan --staged later")).toMatchObject({ status: 0, stdout: "" });
  });

  test("a pre-commit hook sees the commit's own index, from a subfolder and in a linked work tree", async () => {
    const app = await withSecrets({
      file: "",
      "../hooks/pre-commit": "#!/bin/sh\nexec obs -C project secrets scan --staged -q\n",
    });
    const { stdout } = await app.shell(`${GIT} cd ..; git init -q; git add project; git commit -qm first
      git config core.hooksPath "$PWD/hooks"; git worktree add -q linked
      for tree in . linked; do (cd $tree; echo ${OTHER} > project/file
        git commit -qam all 2>&1 || git commit -qm one project/file 2>&1 || git add project/file
        git commit -qm added 2>&1 || echo refused) done`);
    expect(stdout).toBe(`${"file:1: other\n".repeat(3)}refused\n`.repeat(2));
  });
});

describeWith(["vault"], "with Vault", () => {
  const vault = useVault();

  test("reads what the config refers to, and issues nothing", async () => {
    await vault.put("one", { value: "first-value" });
    await vault.put("app/many", { user: "second-value", password: "third-value" });
    await vault.put("unused", { value: "fourth-value" });
    const config = `
      secrets:
        providers: { pki: { type: vault, engine: pki }, db: { type: vault, engine: dynamic } }
        routing: { fallback: vault, rules: [{ pattern: "pki/*", provider: pki }, { pattern: "db/*", provider: db }] }
      run: { env: { A: "\${secret:one}", B: "\${secret:db/creds/app#password}", C: "\${secret:pki/web#certificate}" } }
      profiles: { p: { env_from: [{ secrets: "app/*" }] } }`;
    const app = project(config, { leak: "first-value\nthird-value\nfourth-value" });
    const env = { VAULT_ADDR: vault.address, VAULT_TOKEN: vault.token };
    const { stdout, stderr } = await app.obs("secrets scan", { env });
    expect(stdout).toBe("leak:1: one\nleak:2: app/many#password\n");
    expect(stderr).toContain("not looked for (dynamic): db/creds/app#password, pki/web#certificate");
    expect(new Set(app.auditRecords().map(({ provider }) => provider))).toEqual(new Set(["vault"]));
    expect((await app.obs("secrets scan", { env: { ...env, VAULT_TOKEN: "wrong" } })).status).not.toBe(0);
  });

  test("does not issue a provider's credential either", async () => {
    const app = project(`
      secrets:
        providers:
          db: { type: vault, engine: dynamic }
          kv: { type: vault, auth: { type: token, token: "\${secret:db/creds/app#token}" } }
        routing: { fallback: kv, rules: [{ pattern: "db/*", provider: db }] }
      x: \${secret:one}`);
    const { status, stderr } = await app.obs("secrets scan", {
      env: { VAULT_ADDR: vault.address, VAULT_TOKEN: vault.token },
    });
    expect(status).toBe(1);
    expect(stderr).toContain("would make db issue a new secret");
  });
});
