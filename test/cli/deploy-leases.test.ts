import { expect, test } from "bun:test";
import { describeWith } from "../support/tools.ts";
import { useVaultDatabase } from "../support/vault-database.ts";

describeWith(["vault", "postgres"], "a deployment's lease", () => {
  const database = useVaultDatabase();

  test("lasts through the rollback, and is revoked after it", async () => {
    await database.role("deployer", {});
    const env = { PGUSER: "${secret:creds/deployer#username}", PGPASSWORD: "${secret:creds/deployer#password}" };
    const p = database.vault.project({
      settings: database.settings,
      env: database.postgres.env,
      config: `run: ${JSON.stringify({ env })}`,
    });
    const select = (n: number) => `${database.postgres.bin}/psql -XAtc 'select ${n}'`;
    const result = await p.obs(["deploy", "--rollback", select(2), "--", "sh", "-c", `${select(1)}; exit 7`]);
    expect(result).toMatchObject({ status: 7, stdout: "1\n2\n" });
    expect(await database.leases("deployer")).toEqual([]);
  });
});
