import { expect, test } from "bun:test";
import { project } from "../support/project.ts";
import { codeOf, load, openSecrets } from "./support.ts";

test("secrets are shared with the command, exact and audited", async () => {
  const p = project("unrelated: ${env:UNSET}");
  await using secrets = await openSecrets(p);
  const [text, bytes] = ["\uFEFFpäss\r\n", Uint8Array.of(0xfe, 0xed, 0, 1)];
  await secrets.set("app/text", text);
  await secrets.set("app/bytes", bytes);
  expect(await secrets.get("app/text")).toBe(text);
  expect(await secrets.list("app/")).toEqual(["app/bytes", "app/text"]);
  await secrets.delete("app/text");
  expect(await secrets.exists("app/text")).toBe(false);
  expect(p.auditRecords().map(({ action, result }) => `${action} ${result}`)).toEqual([
    "write success",
    "write success",
    "read success",
    "list success",
    "delete success",
    "exists not_found",
  ]);
  expect([...(await p.obs("secrets get app/bytes")).bytes]).toEqual([...bytes]);
  (await secrets.getBytes("app/bytes")).fill(0);
  expect(await secrets.getBytes("app/bytes")).toEqual(bytes);
  expect(await codeOf(() => secrets.get("app/bytes"))).toBe("secret_value_invalid");
  expect(await codeOf(() => secrets.get("app/text"))).toBe("secret_not_found");
});

test("a value or path that is not what it should be changes nothing", async () => {
  const secrets = await openSecrets(project());
  await secrets.set("key", "kept");
  for (const value of [undefined, null, 5, {}, "half \uD800"]) {
    expect(await codeOf(() => secrets.set("key", value as string))).toBe("secret_value_invalid");
  }
  for (const path of [undefined, "../key"]) {
    expect(await codeOf(() => secrets.delete(path as string))).toBe("secret_path_invalid");
  }
  expect(await secrets.get("key")).toBe("kept");
  await secrets.close();
  expect(await codeOf(() => secrets.get("key"))).toBe("usage");
});

test("a reload finds what another process has stored", async () => {
  const p = project("key: ${secret:key}");
  await p.setSecrets({ key: "one" });
  await using config = await load(p);
  expect(await config.secrets.get("key")).toBe("one");
  await p.setSecrets({ key: "two" });
  await config.reload();
  expect([await config.secrets.get("key"), await config.reveal("key")]).toEqual(["two", "two"]);
});
