import { expect, test } from "bun:test";
import { readFileSync, writeFileSync } from "node:fs";
import { newAgeKey, sopsFile } from "../support/providers/sops.ts";
import { describeWith, tool } from "../support/tools.ts";
import { counting, errorOf, projectUsing, valuesOf } from "./programs-support.ts";

describeWith(["sops", "age-keygen"], "the sops provider", () => {
  const CONTENT = "db:\n  password: hunter2\n  port: 5432\nid: 1754110382000000001\nhosts: [a, b]\n";

  test("one decryption serves a run's listing and its reads", async () => {
    const { settings, env } = sopsFile(CONTENT);
    const config = { run: { env_from: [{ secrets: "db/*" }] } };
    const app = projectUsing({ settings: { ...settings, program: "./sops" }, env }, config, {
      sops: counting(tool("sops")),
    });
    const values = await valuesOf(app, ["db/password", "db/port", "id", "hosts"]);
    expect(values).toEqual(["hunter2", "5432", "1754110382000000001", '["a","b"]']);
    expect(app.read("calls").trim().split("\n")).toHaveLength(1);
  });

  test.each([
    ["secrets.env", "A=one\nB=two\n", (text: string) => Buffer.from(text.replaceAll("\n", "\r\n"))],
    ["secrets.env", "A=one\nB=two\n", (text: string) => Buffer.from(text.replaceAll("\n", "\r"))],
    ["secrets.json", '{"A":"one","B":"two"}', (text: string) => Buffer.from(`\uFEFF${text}`)],
    ["secrets.json", '{"A":"one","B":"two"}', (text: string) => Buffer.from(`\uFEFF${text}`, "utf16le")],
  ])("%s as another system saved it is read and written whole", async (name, content, save) => {
    const setup = sopsFile(content, name);
    writeFileSync(setup.settings.file, save(readFileSync(setup.settings.file, "utf8")));
    const app = projectUsing(setup);
    expect(await valuesOf(app, ["A", "B"])).toEqual(["one", "two"]);
    await app.setSecrets({ C: "three" });
    expect(await valuesOf(app, ["A", "B", "C"])).toEqual(["one", "two", "three"]);
  });

  test("a file that had CRLF before it was encrypted gets a warning", async () => {
    const app = projectUsing(sopsFile("A=one\r\nB=two\r\n", "secrets.env"));
    expect((await app.obs("secrets list")).stderr).toContain("was encrypted with a byte order mark or CRLF");
  });

  test("a map is no secret, and is not replaced by one", async () => {
    const app = projectUsing(sopsFile(CONTENT));
    for (const command of ["get db", "get db#password", "set db", "set db/password/more", "delete db"]) {
      expect(await errorOf(app, `secrets ${command}`, {}, "x")).toStartWith("secret_path_invalid");
    }
  });

  test("no key, another's key, a changed file and no file are told apart", async () => {
    const setup = sopsFile(CONTENT);
    const { file } = setup.settings;
    const app = projectUsing(setup);
    const read = (env = {}) => errorOf(app, "secrets get db/password", env);
    expect(await read({ SOPS_AGE_KEY: undefined })).toStartWith("provider_login_failed");
    expect(await read({ SOPS_AGE_KEY: newAgeKey().key })).toMatch(/^provider_denied.*sops updatekeys/s);
    writeFileSync(file, readFileSync(file, "utf8").replace(/^id: .*\n/m, ""));
    expect(await read()).toContain("it was changed without sops");
    writeFileSync(file, CONTENT);
    expect(await read()).toContain("it is not encrypted");
    const absent = projectUsing({ ...setup, settings: { ...setup.settings, file: "-absent.yaml" } });
    expect(await errorOf(absent, "secrets get a")).toMatch(/^provider_rejected.*finds no file/);
  });

  test("a write that the file cannot hold or would leave in plain text changes nothing", async () => {
    const setup = sopsFile("A=1\n", "secrets.env");
    const app = projectUsing(setup);
    const before = readFileSync(setup.settings.file, "utf8");
    expect(await errorOf(app, "secrets set nested/key", {}, "x")).toStartWith("provider_rejected");
    expect(await errorOf(app, "secrets set B_unencrypted", {}, "s3cr3t")).toContain(
      "unencrypted, so it was not stored",
    );
    expect(readFileSync(setup.settings.file, "utf8")).toBe(before);
  });

  test("writes at the same time all stay", async () => {
    const app = projectUsing(sopsFile("{}", "secrets.json"));
    await Promise.all(["a", "b", "c"].map((name) => app.setSecrets({ [`new/${name}`]: name })));
    expect(await valuesOf(app, ["new/a", "new/b", "new/c"])).toEqual(["a", "b", "c"]);
  });
});
