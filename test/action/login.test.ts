import { afterAll, beforeAll, expect, test } from "bun:test";
import { readdirSync } from "node:fs";
import { INSTALL_TIMEOUT_MS, installFromTarball } from "../support/install.ts";
import { startOidcIssuer } from "../support/oidc.ts";
import { startAzure } from "../support/providers/azure-fake.ts";
import { startGcp } from "../support/providers/gcp-fake.ts";
import { POOL_PROVIDER, PROJECT } from "../support/providers/gcp-identity.ts";
import { startInfisical } from "../support/providers/infisical-fake.ts";
import { PROJECT_ID } from "../support/providers/infisical-store.ts";
import { Moto, REGION } from "../support/providers/moto.ts";
import { describeWith } from "../support/tools.ts";
import { useVault } from "../support/vault.ts";
import { type Inputs, jobWithObs } from "./runner.ts";

const KEY = "-----BEGIN KEY-----\nit's $(touch ran) 100%25\r\nEOF\n::stop-commands::x\nB=1\n-----END KEY-----\n\n";
const issuer = await startOidcIssuer();
afterAll(() => issuer.stop());

describeWith(["vault"], "the action with Vault", () => {
  const vault = useVault();
  const login = () => ({ provider: "vault", address: vault.address, role: "123", audience: "vault" });
  beforeAll(async () => {
    const policies = [await vault.policy({ "secret/data/ci/*": ["read"] })];
    const bound = { bound_audiences: "vault", bound_claims: { repository: "example/app" } };
    await vault.api("POST", "sys/auth/jwt", { type: "jwt" });
    await vault.api("POST", "auth/jwt/config", { jwks_url: issuer.jwksUrl });
    await vault.api("POST", "auth/jwt/role/123", { role_type: "jwt", user_claim: "sub", ...bound, policies });
    await vault.put("ci/deploy", { key: KEY, token: "hunter2-token" });
  });

  test(
    "obs from the tarball, in an empty folder, with only an OIDC token, exports a multi-line secret",
    async () => {
      const job = jobWithObs(issuer.env, (await installFromTarball()).bin);
      const secrets = "\r\n# the key\r\n  KEY=ci/deploy#key \r\nTOKEN=ci/deploy#token";
      await job.succeeds({ ...login(), secrets, export: "true" });
      expect(job.log.text).toBe("");
      await job.run('printf %s "$KEY" > key; echo "$TOKEN"; tr -d "\\r" < key | sed "s/^/> /"');
      expect(job.workspace.read("key")).toBe(KEY);
      expect(job.log.text).toMatch(/^[*>\s]+$/);
      expect([...new Set(job.log.commands)]).toEqual(["add-mask"]);
      expect([job.env.B, readdirSync(job.workspace.root)]).toEqual([undefined, ["key"]]);
    },
    INSTALL_TIMEOUT_MS,
  );

  test("run gives the secrets to one script, redacts its output and ends with its status", async () => {
    const job = jobWithObs(issuer.env);
    const run = 'echo "$TOKEN ${INPUT_ROLE-}"\nprintf %s "$TOKEN" > got\n(exit 7) | cat\necho not reached';
    expect(await job.uses({ install: "false", ...login(), secrets: "TOKEN=ci/deploy#token", run })).toBe(7);
    expect(job.workspace.read("got")).toBe("hunter2-token");
    expect(job.log.text).toStartWith("[redacted] \n");
    expect(await job.later("TOKEN")).toBe("unset");
  });

  test("a project keeps its routing and settings, and only its way to log in is replaced", async () => {
    const job = jobWithObs({ ...issuer.env, PLAIN: "from-env" });
    job.workspace.write({
      "my app/.obsidian/env/production.yaml": "run: { env: { A: '${secret:token/deploy#token}' } }",
      "my app/.obsidian/config.yaml": `
        secrets:
          providers:
            company:
              type: vault
              prefix: ci/
              auth: { type: ldap }
          routing: { rules: [{ pattern: "token/*", provider: company, strip_prefix: true }], fallback: env }
        profiles: { ci: { env: { B: "\${secret:plain}" } } }`,
    });
    const where = { "working-directory": "my app", environment: "production", profiles: "ci" };
    await job.succeeds({ ...login(), ...where, "provider-name": "company", export: "true" });
    expect([await job.later("A"), await job.later("B")]).toEqual(["hunter2-token", "from-env"]);
  });

  test("a project may log in by its own config, or leave that to the inputs, under an agent too", async () => {
    const run = { env: { A: "${secret:ci/deploy#token}" } };
    const entry = { type: "vault", address: vault.address };
    const secrets = (auth?: object) => ({ providers: { vault: { ...entry, auth } }, routing: { fallback: "vault" } });
    const agents = { bot: { secrets: { allowed_paths: ["ci/*"] }, run } };
    const cases: [object, Inputs][] = [
      [{ secrets: secrets({ type: "jwt", role: "123", audience: "vault" }), run }, {}],
      [{ run }, login()],
      [
        { secrets: secrets(), agents },
        { ...login(), agent: "bot" },
      ],
    ];
    for (const [config, inputs] of cases) {
      const job = jobWithObs(issuer.env);
      job.workspace.write({ ".obsidian/config.json": JSON.stringify(config) });
      await job.succeeds({ ...inputs, export: "true" });
      expect(await job.later("A")).toBe("hunter2-token");
    }
  });

  test.each<[Inputs, string]>([
    [{ audience: "other" }, "provider_login_failed"],
    [{ role: "\"; touch ran; '$(touch ran)`touch ran` ${env:HOME}" }, "provider_login_failed"],
    [{ secrets: "A=ci/deploy#token\nB=ci/$(touch ran)" }, "secret_not_found"],
    [{ secrets: "--help" }, "NAME=PATH"],
    [{ settings: "auth.mount" }, "KEY=VALUE"],
    [{ region: "eu" }, "region does not apply to vault"],
    [{ provider: "" }, "address needs the input provider"],
    [{ provider: "aws" }, "must be vault, aws-secrets"],
    [{ run: "touch ran" }, "not both"],
    [{ export: "false" }, "Nothing would get the variables"],
  ])("%j fails with %p, and exports nothing", async (inputs, message) => {
    const job = jobWithObs(issuer.env);
    const usual = { install: "false", ...login(), secrets: "A=ci/deploy#token", export: "true" };
    expect(await job.uses({ ...usual, ...inputs })).toBeGreaterThan(0);
    expect(job.log.text).toContain(message);
    expect([job.env.A, readdirSync(job.workspace.root)]).toEqual([undefined, []]);
  });

  test("a job without the OIDC permission is told what to add", async () => {
    const job = jobWithObs();
    expect(await job.uses({ install: "false", ...login(), secrets: "A=ci/deploy#token", export: "true" })).toBe(1);
    expect(job.log.text).toContain("id-token: write");
  });
});

async function exported(inputs: Inputs, env = {}) {
  const job = jobWithObs({ ...issuer.env, ...env });
  await job.succeeds({ ...inputs, secrets: "KEY=key", export: "true" });
  return job.later("KEY");
}

describeWith(["moto", "openssl"], "the action with the other providers", () => {
  test("AWS", async () => {
    const moto = new Moto();
    await moto.start();
    await using _ = { [Symbol.asyncDispose]: () => moto.stop() };
    await using aws = await moto.front();
    await moto.secrets("CreateSecret", { Name: "key", SecretString: KEY });
    await moto.ssm("PutParameter", { Name: "/key", Value: KEY, Type: "SecureString" });
    for (const provider of ["aws-secrets", "aws-ssm"]) {
      const inputs = { provider, address: aws.address, region: REGION, role: "arn:aws:iam::123456789012:role/ci" };
      expect(await exported(inputs, { AWS_ENDPOINT_URL: aws.address })).toBe(KEY);
      expect(aws.calls.splice(0)[0]!.input.WebIdentityToken).toBe(issuer.issued.at(-1));
    }
  });

  test("Azure", async () => {
    await using azure = await startAzure();
    azure.vault.put("key", KEY);
    const { clientId } = azure.entra.register({ federation: { issuer } });
    const inputs = { provider: "azure", address: azure.address, "tenant-id": azure.entra.tenantId };
    const { AZURE_AUTHORITY_HOST, SSL_CERT_FILE } = azure.env;
    expect(await exported({ ...inputs, "client-id": clientId }, { AZURE_AUTHORITY_HOST, SSL_CERT_FILE })).toBe(KEY);
  });

  test("GCP", async () => {
    await using gcp = await startGcp({ issuerKey: issuer.publicKey });
    gcp.store.put("key", KEY);
    const settings = `auth.stsEndpoint=${gcp.address}\nauth.iamEndpoint=${gcp.address}`;
    const inputs = { provider: "gcp", address: gcp.address, project: PROJECT, settings };
    const who = { "workload-identity-provider": POOL_PROVIDER, "service-account": JSON.parse(gcp.key()).client_email };
    expect(await exported({ ...inputs, ...who })).toBe(KEY);
    expect(gcp.requests.filter(({ path }) => path.endsWith(":generateAccessToken"))).toHaveLength(1);
  });

  test("Infisical", async () => {
    await using infisical = await startInfisical({ issuerKey: issuer.publicKey });
    infisical.store.put("key", "one\ntwo");
    const inputs = { provider: "infisical", address: infisical.address, project: PROJECT_ID, "identity-id": "ci" };
    expect(await exported({ ...inputs, settings: "environment=dev" })).toBe("one\ntwo");
  });
});
