import { describe, expect, test } from "bun:test";
import { randomBytes } from "node:crypto";
import { OBS, type Project, project, until } from "../support/project.ts";

const MIB = 1024 * 1024;

describe("secrets commands", () => {
  test("a secret is set, listed, found, read and deleted", async () => {
    const app = project();
    await app.setSecrets({ "db/password": "hunter2", "api/z": "1", "api/a/deep": "2" });
    expect(await app.ok("secrets get db/password")).toBe("hunter2");
    expect(await app.ok("secrets list")).toBe("api/a/deep\napi/z\ndb/password\n");
    expect(await app.json("secrets list api/* --json")).toEqual(["api/a/deep", "api/z"]);
    expect(await app.ok("secrets list db/")).toBe("db/password\n");
    expect(await app.obs("secrets exists db/password")).toMatchObject({ status: 0, stdout: "", stderr: "" });
    await app.ok("secrets delete db/password");
    expect(await app.obs("secrets exists db/password")).toMatchObject({ status: 1, stdout: "", stderr: "" });
    for (const command of ["get", "delete"]) {
      const result = await app.obs(`secrets ${command} db/password`);
      expect(result).toMatchObject({ status: 1, stdout: "", stderr: expect.stringContaining("secret_not_found") });
    }
  });

  test("binary values are exact", async () => {
    const app = project();
    const bytes = Buffer.from([0xfe, 0xed, 0, 1]);
    await app.setSecrets({ blob: bytes });
    expect((await app.obs("secrets get blob")).bytes).toEqual(bytes);
    expect(await app.json("secrets get blob --json")).toEqual({ path: "blob", value: "/u0AAQ==", encoding: "base64" });
  });

  test.each([
    ["a\n", [], "a"],
    ["a\r\n", [], "a"],
    ["\uFEFF a \n\n", [], "\uFEFF a \n"],
    ["a\n", ["--raw"], "a\n"],
    ["", ["--raw"], ""],
  ])("set given %j and %j stores %j", async (stdin, flags, stored) => {
    const app = project();
    await app.ok(["secrets", "set", "x", ...flags], { stdin });
    expect(await app.ok("secrets get x")).toBe(stored);
  });

  test("an empty pipe, or a value given as an argument, replaces nothing", async () => {
    const app = project();
    await app.setSecrets({ x: "kept" });
    expect((await app.obs("secrets set x", { stdin: "\n" })).stderr).toContain("secret_value_invalid");
    const { status, stderr } = await app.obs("secrets set x hunter2");
    expect(status).toBe(2);
    expect(stderr).not.toContain("hunter2");
    expect(await app.ok("secrets get x")).toBe("kept");
  });

  test("1 MiB is stored, and more is refused, endless input included", async () => {
    const app = project();
    const largest = randomBytes(MIB);
    await app.ok("secrets set big", { stdin: Buffer.concat([largest, Buffer.from("\r\n")]) });
    for (const result of [
      await app.obs("secrets set big --raw", { stdin: randomBytes(MIB + 1) }),
      await app.shell("yes | obs secrets set big"),
    ]) {
      expect(result).toMatchObject({ status: 1, stderr: expect.stringMatching(/limit_exceeded.*1 MiB/) });
    }
    expect((await app.obs("secrets get big")).bytes.equals(largest)).toBe(true);
  });

  test("JSON fields keep their digits, and lists stay JSON", async () => {
    const app = project();
    await app.setSecrets({ j: '\uFEFF{"id": 1754110382000000001, "v": 1.10, "l": [1.0, "a"], "s": "a\\nb"}' });
    const fields = await Promise.all(["id", "v", "l", "s"].map((field) => app.ok(`secrets get j#${field}`)));
    expect(fields).toEqual(["1754110382000000001", "1.10", '[1.0,"a"]', "a\nb"]);
    expect((await app.obs("secrets get j#constructor")).stderr).toContain("secret_not_found");
    expect(JSON.parse((await app.obs("secrets exists j#nope --json")).stdout).exists).toBe(false);
  });

  test("a field of a secret that is not JSON is an error that does not quote it", async () => {
    const app = project();
    await app.setSecrets({ plain: "{hunter2" });
    const { status, stderr } = await app.obs("secrets get plain#user --verbose");
    expect([status, stderr]).toEqual([1, expect.stringContaining("secret_field")]);
    expect(stderr + JSON.stringify(app.auditRecords())).not.toContain("hunter2");
  });

  test("a change to one field or version never touches the whole secret", async () => {
    const app = project();
    await app.setSecrets({ j: '{"a":1}' });
    for (const command of ["delete j#a", "delete j?version=1", "set j?version=1", "set j#a"]) {
      expect((await app.obs(`secrets ${command}`, { stdin: "2" })).status).toBe(1);
    }
    expect(await app.ok("secrets get j")).toBe('{"a":1}');
  });

  test("with the wrong key, exists is an error and not a no", async () => {
    const [app, other] = [project(), project()];
    await Promise.all([app.setSecrets({ x: "1" }), other.setSecrets({ x: "2" })]);
    const env = { OBSIDIAN_AGE_KEY_FILE: other.path("user:identity.txt") };
    const result = await app.obs("secrets exists x --json", { env });
    expect(result).toMatchObject({ status: 1, stdout: "", stderr: expect.stringContaining("store_not_recipient") });
  });
});

function onTerminal(app: Project, args: string) {
  const shown: Buffer[] = [];
  const child = Bun.spawn([OBS, ...args.split(" ")], {
    cwd: app.root,
    env: app.env,
    terminal: { data: (_terminal, bytes) => shown.push(Buffer.from(bytes)) },
  });
  return { child, screen: () => Buffer.concat(shown).toString() };
}

describe("on a terminal", () => {
  test.each([
    ["typing, with corrections", "oops\x15hunté\x7fer2\x1b[D\r", "hunter2"],
    ["a paste of several lines", "hunter2\r\nsecond\rthird\r", "hunter2\nsecond\nthird"],
  ])("the prompt hides %s", async (_title, keys, stored) => {
    const app = project();
    const { child, screen } = onTerminal(app, "secrets set x");
    await until(() => screen().includes("(hidden)"));
    child.terminal!.write(keys);
    expect(await child.exited).toBe(0);
    await until(() => screen().includes("stored x"));
    child.terminal!.close();
    expect(screen()).not.toContain("hunt");
    expect(await app.ok("secrets get x")).toBe(stored);
  });

  test("Ctrl-C at the prompt stores nothing, and get ends its value with a newline", async () => {
    const app = project();
    await app.setSecrets({ x: "kept" });
    const { child, screen } = onTerminal(app, "secrets set x");
    await until(() => screen().includes("(hidden)"));
    child.terminal!.write("half\x03");
    await child.exited;
    child.terminal!.close();
    expect(child.signalCode).toBe("SIGINT");
    const get = onTerminal(app, "secrets get x");
    await until(() => get.screen().includes("\n"));
    await get.child.exited;
    get.child.terminal!.close();
    expect(get.screen()).toBe("kept\r\n");
  });
});
