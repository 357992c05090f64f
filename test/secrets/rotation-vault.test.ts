import { expect, test } from "bun:test";
import { project } from "../support/project.ts";
import { describeWith } from "../support/tools.ts";
import { useVault } from "../support/vault.ts";
import { codeOf, HOOKED, HOOKS, KILL_OBS, OLD, statusOf } from "./rotation-support.ts";

describeWith(["vault"], "rotation in Vault", () => {
  const vault = useVault();
  const inVault = (config: string) => {
    const p = project(`${config}  routing: { fallback: vault }\n`, HOOKS);
    Object.assign(p.env, { VAULT_ADDR: vault.address, VAULT_TOKEN: vault.token });
    return p;
  };

  test("one key of several rotates alone, on a machine that has no key yet", async () => {
    const p = inVault(HOOKED);
    await vault.put("database/login", { user: "app", port: 5432, password: OLD });
    expect(codeOf(await p.obs("secrets rotate database/login"))).toBe("secret_field");
    p.write({ "before-post": KILL_OBS });
    expect((await p.obs("secrets rotate database/login#password")).signal).toBe("SIGKILL");
    expect((await statusOf(p, "database/login#password")).state).toBe("unsettled");
    await p.ok("secrets rotate --resume");
    expect(await vault.get("database/login")).toEqual({ user: "app", port: 5432, password: p.read("service") });
  });

  test("a field of JSON in the only key stays inside it", async () => {
    const p = inVault("secrets:\n");
    await vault.put("json", { value: '{"user":"app","password":"old"}' });
    await p.ok("secrets rotate json#password --stdin", { stdin: "new" });
    expect(await vault.get("json")).toEqual({ value: '{"user":"app","password":"new"}' });
  });

  test("a rollback does not make a secret new", async () => {
    const p = inVault(HOOKED);
    await vault.put("database/plain", { value: OLD });
    await p.ok("secrets rotate database/plain");
    const { changedAt } = await statusOf(p, "database/plain");
    p.write({ "before-verify": "exit 1" });
    expect(codeOf(await p.obs("secrets rotate database/plain"))).toBe("rotation_failed");
    expect(changedAt).toBeString();
    expect(await statusOf(p, "database/plain")).toMatchObject({ changedAt, state: "ok" });
  });
});
