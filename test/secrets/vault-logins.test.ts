import { beforeAll, expect, setSystemTime, test } from "bun:test";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { inFrontOf } from "../support/http.ts";
import { startOidcIssuer } from "../support/oidc.ts";
import { type Env, type Files, temporaryFolder, until } from "../support/project.ts";
import { startSlapd } from "../support/slapd.ts";
import { describeWith } from "../support/tools.ts";
import { useVault } from "../support/vault.ts";
import { startSts, startTokenReview } from "../support/vault-stand-ins.ts";

const READER = { "secret/data/app/*": ["read"] };
const RENEWER = { ...READER, "auth/token/renew-self": ["update"] };
const NUMBERS = Array.from({ length: 50 }, (_, index) => index);
const FIFTY = `run: { env: { ${NUMBERS.map((n) => `S${n}: "\${secret:app/s${n}}"`).join(", ")} } }`;

describeWith(["vault", "slapd"], "Vault's login methods", () => {
  const vault = useVault();
  let policies: string[] = [];
  beforeAll(async () => {
    policies = [await vault.policy(READER)];
    await Promise.all(NUMBERS.map((n) => vault.put(`app/s${n}`, { value: `value-${n}` })));
  });

  async function enable(type: string, config: object, mount = type) {
    await vault.api("POST", `sys/auth/${mount}`, { type });
    await vault.api("POST", `auth/${mount}/config${type === "aws" ? "/client" : ""}`, config);
  }

  /** Reads 50 secrets, and counts the logins that it took. */
  async function run(auth: object, env: Env = {}, files: Files = {}) {
    await using front = await inFrontOf(vault.address);
    const variables = { VAULT_ADDR: front.address, VAULT_TOKEN: undefined, ...env };
    const app = vault.project({ settings: { auth }, env: variables, config: FIFTY });
    app.write(files);
    const result = await app.obs("run --verbose -- env");
    const read = NUMBERS.filter((n) => result.stdout.includes(`S${n}=value-${n}\n`)).length;
    return { ...result, read, logins: front.requests.filter(({ path }) => path.includes("/login")).length };
  }
  const WORKS = { status: 0, read: 50, logins: 1 };
  const REFUSED = { status: 125, logins: 1, stderr: expect.stringContaining("provider_login_failed") };

  test("kubernetes", async () => {
    await using issuer = await startOidcIssuer();
    const account = (name: string) =>
      issuer.sign({
        sub: `system:serviceaccount:shop:${name}`,
        aud: ["vault"],
        "kubernetes.io": { namespace: "shop", serviceaccount: { name, uid: `uid-${name}` } },
      });
    const [good, deleted] = [account("web"), account("web")];
    await using cluster = await startTokenReview([good]);
    const pem_keys = [issuer.publicKey.export({ type: "spki", format: "pem" })];
    await enable("kubernetes", { kubernetes_host: cluster.address, pem_keys, disable_local_ca_jwt: true });
    const bound = { bound_service_account_names: "web", bound_service_account_namespaces: "shop", audience: "vault" };
    await vault.api("POST", "auth/kubernetes/role/web", { ...bound, policies });
    const auth = { type: "kubernetes", role: "web", tokenFile: "token" };
    expect(await run(auth, {}, { token: `\uFEFF${good}\r\n` })).toMatchObject(WORKS);
    const refused = await run(auth, {}, { token: deleted });
    expect(refused).toMatchObject(REFUSED);
    expect(refused.stderr).not.toContain(deleted);
    expect(cluster.requests).toHaveLength(2);
    expect(await run(auth)).toMatchObject({ logins: 0, stderr: expect.stringContaining("no token in token") });
  });

  test("jwt, with the GitHub Actions job's token or a given one", async () => {
    await using issuer = await startOidcIssuer();
    await enable("jwt", { jwks_url: issuer.jwksUrl }, "github");
    const bound = { bound_audiences: "vault", bound_claims: { repository: "example/app" } };
    await vault.api("POST", "auth/github/role/ci", { role_type: "jwt", user_claim: "sub", ...bound, policies });
    const auth = { type: "jwt", mount: "github", role: "ci" };
    expect(await run({ ...auth, audience: "vault" }, issuer.env)).toMatchObject(WORKS);
    expect(await run(auth, issuer.env)).toMatchObject(REFUSED);
    const JWT = issuer.sign({ aud: "vault" });
    const given = await run({ ...auth, token: `\${env:JWT}` }, { JWT });
    expect(given).toMatchObject(WORKS);
    expect(given.stdout).not.toContain(JWT);
  });

  test("ldap", async () => {
    const password = " pass wörd ";
    await using directory = await startSlapd({ "build bot": password });
    await enable("ldap", { url: directory.url, userdn: directory.base, userattr: "cn", token_policies: policies });
    const auth = { type: "ldap", username: "build bot" };
    expect(await run({ ...auth, password: `\${env:PASSWORD}` }, { PASSWORD: password })).toMatchObject(WORKS);
    expect(await run({ ...auth, passwordFile: "pw" }, {}, { pw: `\uFEFF${password}\r\n` })).toMatchObject(WORKS);
    const wrong = await run({ type: "ldap" }, { VAULT_LDAP_USERNAME: "build bot", VAULT_LDAP_PASSWORD: "mistyped" });
    expect(wrong).toMatchObject(REFUSED);
    expect(wrong.stderr).not.toContain("mistyped");
    expect(await run(auth)).toMatchObject({ logins: 0, stderr: expect.stringContaining("no LDAP password") });
    expect(await run({ ...auth, password: "literal" })).toMatchObject({ status: 125, logins: 0 });
  });

  test.each([undefined, "eu-west-1"])("aws-iam, signed for the region %p", async (region) => {
    const arn = "arn:aws:sts::123456789012:assumed-role/web/obs";
    const key = { id: "ASIAEXAMPLE", secret: "the/secret+key", sessionToken: "session", arn };
    await using sts = await startSts(key, region);
    const mount = region && `aws-${region}`;
    const endpoints = { endpoint: sts.address, iam_endpoint: sts.address, sts_endpoint: sts.address };
    const own = { access_key: "unused", secret_key: "unused", sts_region: region ?? "us-east-1" };
    await enable("aws", { ...endpoints, ...own, iam_server_id_header_value: "vault.example" }, mount);
    const bound = { bound_iam_principal_arn: "arn:aws:iam::123456789012:role/web", resolve_aws_unique_ids: false };
    await vault.api("POST", `auth/${mount ?? "aws"}/role/web`, { auth_type: "iam", ...bound, policies });
    const auth = { type: "aws-iam", mount, region, role: "web", serverId: "vault.example" };
    const env = {
      AWS_ACCESS_KEY_ID: key.id,
      AWS_SECRET_ACCESS_KEY: key.secret,
      AWS_SESSION_TOKEN: key.sessionToken,
      AWS_REGION: "ap-south-1",
    };
    expect(await run(auth, env)).toMatchObject(WORKS);
    expect(sts.requests[0]!.headers.host).toBe(region ? `sts.${region}.amazonaws.com` : "sts.amazonaws.com");
    expect(await run(auth, { ...env, AWS_SECRET_ACCESS_KEY: "another" })).toMatchObject(REFUSED);
    expect(sts.requests.length).toBeGreaterThan(1);
  });

  /** A provider that lives on, as in `obs serve`. */
  async function longLived(rules: typeof READER, role: object) {
    const { roleId, secretId } = await vault.appRole(rules, role);
    const front = await inFrontOf(vault.address);
    const env = { VAULT_ADDR: front.address, VAULT_ROLE_ID: roleId, VAULT_SECRET_ID: secretId };
    const provider = await vault.provider({ auth: { type: "approle" }, kv_version: 2 }, env);
    return {
      readAll: () => Promise.all([0, 1, 2].map((n) => provider.read({ path: `app/s${n}`, query: new Map() }))),
      count: (ending: string) => front.requests.filter(({ path }) => path.endsWith(ending)).length,
      token: () => front.requests.at(-1)!.headers["x-vault-token"],
      [Symbol.asyncDispose]: () => provider.close!().then(front.stop),
    };
  }

  test.concurrent("an idle process keeps its token, though its secret ID was good for one login", async () => {
    await using held = await longLived(RENEWER, { token_ttl: 6, secret_id_num_uses: 1 });
    await held.readAll();
    await until(() => held.count("renew-self") >= 3);
    await held.readAll();
    expect(held.count("login")).toBe(1);
  });

  test.concurrent.each([
    ["meets its max_ttl", RENEWER, { token_ttl: 4, token_max_ttl: 5 }],
    ["may not be renewed", READER, { token_ttl: 4 }],
    ["is a batch token", RENEWER, { token_ttl: 4, token_type: "batch" }],
  ])("a token that %s is replaced, and no read fails", async (_, rules, role) => {
    await using held = await longLived(rules, role);
    await until(() => held.readAll().then(() => Bun.sleep(200).then(() => held.count("login") > 1)));
    expect(held.count("login")).toBe(2);
  });

  test.concurrent("a refused second login is not repeated while the first token works", async () => {
    await using held = await longLived(READER, { token_ttl: 10, secret_id_num_uses: 1 });
    await until(() => held.readAll().then(() => Bun.sleep(200).then(() => held.count("login") > 1)));
    await held.readAll();
    expect(held.count("login")).toBe(2);
  });

  test("a revoked token is replaced by one login for all readers", async () => {
    await using held = await longLived(READER, {});
    await held.readAll();
    await vault.api("POST", "auth/token/revoke", { token: held.token() });
    await held.readAll();
    expect(held.count("login")).toBe(2);
  });

  test("a token that was handed over is renewed once the process has lived a while", async () => {
    const VAULT_TOKEN = await vault.tokenFor({ ...RENEWER, "auth/token/lookup-self": ["read"] }, { ttl: "1h" });
    const provider = await vault.provider({}, { VAULT_TOKEN });
    const renewedAt = async () => {
      await provider.check!();
      return (await vault.api("POST", "auth/token/lookup", { token: VAULT_TOKEN })).data.last_renewal;
    };
    expect(await renewedAt()).toBeUndefined();
    setSystemTime(Date.now() + 60_000);
    expect(await renewedAt().finally(() => setSystemTime())).toBeString();
  });

  test("a token file is read again once its token is revoked", async () => {
    const tokenFile = join(temporaryFolder(), "token");
    const token = await vault.tokenFor(READER);
    writeFileSync(tokenFile, token);
    const provider = await vault.provider({ auth: { type: "token", tokenFile } });
    await provider.check!();
    writeFileSync(tokenFile, await vault.tokenFor(READER));
    await vault.api("POST", "auth/token/revoke", { token });
    expect(await provider.read({ path: "app/s1", query: new Map() })).toHaveProperty("fields");
  });
});
