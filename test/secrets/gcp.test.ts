import { afterAll, afterEach, beforeEach, expect, setSystemTime, test } from "bun:test";
import { freePort } from "../../scripts/test-servers.ts";
import { SILENT } from "../../src/platform/log.ts";
import { pathOfName } from "../../src/platform/secret-paths.ts";
import { exactIdOf, idOf } from "../../src/providers/gcp/names.ts";
import { placementOf } from "../../src/providers/gcp/placement.ts";
import { crc32c } from "../../src/providers/gcp/secret-manager.ts";
import { forwardProxy, PrivateCa, serve } from "../support/http.ts";
import { startOidcIssuer } from "../support/oidc.ts";
import { startGcp } from "../support/providers/gcp-fake.ts";
import { googleError, POOL_PROVIDER, PROJECT } from "../support/providers/gcp-identity.ts";
import { fails, opened, printing, routedTo, usingVariables } from "../support/providers/gcp-infisical-checks.ts";
import { describeWith } from "../support/tools.ts";

const GET = "secrets get db/password";
const issuer = await startOidcIssuer();
const gcp = await startGcp({ issuerKey: issuer.publicKey });
const { store, requests } = gcp;
const logins = () => requests.filter(({ path }) => path.endsWith("/token")).length;
const byDefault = (env: object, files = {}) =>
  usingVariables("gcp", { CLOUDSDK_API_ENDPOINT_OVERRIDES_SECRETMANAGER: `${gcp.address}/`, ...env }, files);
const withFile = (content: string | Buffer, env = {}, files = {}) =>
  byDefault({ GOOGLE_APPLICATION_CREDENTIALS: "key.json", ...env }, { "key.json": content, ...files });
const USER = {
  type: "authorized_user",
  client_id: "id",
  client_secret: "secret",
  refresh_token: "refresh",
  token_uri: `${gcp.address}/token`,
};

beforeEach(() => {
  store.secrets.clear();
  store.intercept = undefined;
  store.put("db--password", "hunter2");
  requests.length = 0;
});
afterEach(() => setSystemTime());
afterAll(() => Promise.all([gcp.stop(), issuer.stop()]));

test("50 secrets cost one login and 50 reads", async () => {
  const paths = Array.from({ length: 50 }, (_, index) => `app/key${index}`);
  for (const path of paths) store.put(idOf(path), path);
  expect(await routedTo(gcp.setup("reader")).ok(printing(paths))).toBe(paths.join(" "));
  expect([logins(), requests.length]).toEqual([1, 51]);
});

test("a key file gives the login and the project, however it was saved", async () => {
  const text = `\uFEFF${JSON.stringify(JSON.parse(gcp.key()), null, 2).replaceAll("\n", "\r\n")}\r\n`;
  for (const content of [Buffer.from(text), Buffer.from(text, "utf16le")]) {
    const { stdout, stderr } = await withFile(content, { GOOGLE_SDK_NODE_LOGGING: "all" }).obs(GET);
    expect({ stdout, stderr }).toEqual({ stdout: "hunter2", stderr: "" });
  }
  const auth = { type: "service-account", keyFile: "key.json" };
  expect(await routedTo(gcp.setup(), { auth }, { "key.json": gcp.key() }).ok(GET)).toBe("hunter2");
  expect(await routedTo(gcp.setup()).ok(GET, { env: { GCP_KEY: btoa(gcp.key()) } })).toBe("hunter2");
});

test("a gcloud login needs a project, and names its quota project", async () => {
  const saved = JSON.stringify({ ...USER, quota_project_id: "billed" });
  const app = byDefault({}, { "../home/.config/gcloud/application_default_credentials.json": saved });
  await fails(app.obs(GET), "config_missing_value", "GOOGLE_CLOUD_PROJECT");
  expect(await app.ok(GET, { env: { GOOGLE_CLOUD_PROJECT: PROJECT } })).toBe("hunter2");
  expect(requests.at(-1)!.headers["x-goog-user-project"]).toBe("billed");
});

test("external and impersonated accounts log in through obs's client", async () => {
  const url = `${gcp.address}/v1/projects/-/serviceAccounts/reader@x.iam.gserviceaccount.com:generateAccessToken`;
  const aud = `https://iam.googleapis.com/${POOL_PROVIDER}`;
  const external = {
    type: "external_account",
    audience: `//iam.googleapis.com/${POOL_PROVIDER}`,
    subject_token_type: "urn:ietf:params:oauth:token-type:jwt",
    token_url: `${gcp.address}/v1/token`,
  };
  const fromJob = {
    url: `${issuer.env.ACTIONS_ID_TOKEN_REQUEST_URL}&audience=${aud}`,
    headers: { Authorization: `Bearer ${issuer.env.ACTIONS_ID_TOKEN_REQUEST_TOKEN}` },
    format: { type: "json", subject_token_field_name: "value" },
  };
  for (const credential of [
    { ...external, credential_source: { file: "jwt" } },
    { ...external, credential_source: fromJob, service_account_impersonation_url: url },
    { type: "impersonated_service_account", source_credentials: USER, service_account_impersonation_url: url },
  ]) {
    const app = withFile(JSON.stringify(credential), { GCLOUD_PROJECT: PROJECT }, { jwt: issuer.sign({ aud }) });
    expect(await app.ok(GET)).toBe("hunter2");
  }
  expect([...new Set(requests.map(({ headers }) => headers["user-agent"]))]).toEqual(["obs"]);
});

test("the metadata server gives the login and the project, and must say that it is Google's", async () => {
  const app = byDefault({ GCE_METADATA_HOST: `127.0.0.1:${gcp.port}`, METADATA_SERVER_DETECTION: "assume-present" });
  expect(await app.ok(GET)).toBe("hunter2");
  store.intercept = () => Response.json({ access_token: "other" });
  await fails(app.obs(GET), "provider_unavailable", "metadata server");
  await fails(
    app.obs(GET, { env: { METADATA_SERVER_DETECTION: "none" } }),
    "provider_login_failed",
    "application-default",
  );
});

test("a metadata server that is not up yet is waited for", async () => {
  const port = await freePort();
  const app = byDefault({ GCE_METADATA_HOST: `127.0.0.1:${port}`, METADATA_SERVER_DETECTION: "assume-present" });
  const read = app.ok(GET);
  await Bun.sleep(1500);
  const relay = ({ url, headers }: Request) => fetch(gcp.address + new URL(url).pathname, { headers, proxy: false });
  await using _late = Bun.serve({ hostname: "127.0.0.1", port, fetch: relay });
  expect(await read).toBe("hunter2");
});

test("a pattern passes over what has no value, in the offline copy too", async () => {
  store.put("db--off", "old", "DISABLED");
  store.put("db--empty", "none");
  store.secrets.get("db--empty")!.versions.length = 0;
  const app = routedTo(gcp.setup(), {}, { "user:config.yaml": 'run: { env_from: [{ secrets: "db/*" }] }' });
  const show = ["run", "--", "sh", "-c", "echo $PASSWORD ${OFF-unset} ${EMPTY-unset}"];
  const { stdout, stderr } = await app.obs(show);
  expect([stdout, stderr.match(/\w+(?= is left out)/g)]).toEqual(["hunter2 unset unset\n", ["EMPTY", "OFF"]]);
  await fails(app.obs("run --secret OFF=db/off -- true"), "provider_rejected", "disabled");
  expect((await app.json("secrets scan --json .")).skipped).toContainEqual({ secret: "db/off", reason: "no_value" });
  await app.ok("secrets pull");
  expect(await app.ok(["--offline", ...show])).toBe(stdout);
});

test("oidc trades the job's token, and may impersonate", async () => {
  const run = (more?: object) => routedTo({ settings: gcp.oidcSettings(more), env: issuer.env }).obs(GET);
  expect((await run()).stdout).toBe("hunter2");
  expect((await run({ serviceAccount: "reader@x.iam.gserviceaccount.com" })).stdout).toBe("hunter2");
  expect(gcp.identity.accountOf(requests.at(-1)!)).toBe("reader");
  await fails(
    run({ serviceAccount: "deleted@x.iam.gserviceaccount.com" }),
    "provider_login_failed",
    "workloadIdentityUser",
  );
  const message = await fails(run({ audience: "other" }), "provider_login_failed", "invalid_grant");
  expect(message).not.toContain(issuer.issued.at(-1)!);
  await fails(run({ provider: "github" }), "config_invalid", "workloadIdentityPools");
});

test("a broken credential is a failed login that quotes none of it", async () => {
  const key = gcp.key();
  for (const app of [
    withFile(key.slice(0, 400)),
    withFile(JSON.stringify({ ...JSON.parse(key), private_key: "PRIVATE KEY" })),
    withFile('{"type": "other"}'),
    byDefault({ GOOGLE_APPLICATION_CREDENTIALS: key }),
  ]) {
    expect(await fails(app.obs(GET), "provider_login_failed")).not.toContain("PRIVATE KEY");
  }
  expect(requests).toEqual([]);
});

test("a disabled or destroyed latest version is an error, and older ones can be named", async () => {
  const app = routedTo(gcp.setup());
  for (const state of ["DISABLED", "DESTROYED"] as const) {
    store.put("db--password", "newer", state);
    await fails(app.obs(GET), "provider_rejected", state.toLowerCase(), "?version=N");
  }
  store.secrets.get("db--password")!.aliases.stable = 1;
  expect(await app.ok(printing(["db/password?version=1", "db/password?version=stable"]))).toBe("hunter2 hunter2");
  await fails(app.obs(`${GET}?version=9`), "secret_not_found");
  await fails(app.obs(`${GET}?version=1/..`), "secret_path_invalid");
});

test("checksums are sent and verified", async () => {
  expect(crc32c(Buffer.from("123456789"))).toBe(0xe3069283);
  const app = routedTo(gcp.setup());
  await app.setSecrets({ "db/password": "123456789" });
  expect(JSON.parse(requests.at(-1)!.body).payload.dataCrc32c).toBe(String(0xe3069283));
  const damaged = () => Response.json({ payload: { data: btoa("123456780"), dataCrc32c: String(0xe3069283) } });
  const once = [damaged()];
  store.intercept = ({ path }) => (path.endsWith(":access") ? once.pop() : undefined);
  expect(await app.ok(GET)).toBe("123456789");
  store.intercept = ({ path }) => (path.endsWith(":access") ? damaged() : undefined);
  await fails(app.obs(GET), "provider_unavailable", "checksum");
  store.intercept = ({ path }) =>
    path.endsWith(":access") ? Response.json({ payload: { data: btoa("v") } }) : undefined;
  expect(await app.ok(GET)).toBe("v");
});

test("new secrets get the replication or the region", async () => {
  const encrypted = { customerManagedEncryption: { kmsKeyName: "k" } };
  await routedTo(gcp.setup()).setSecrets({ a: "1" });
  await routedTo(gcp.setup(), { replication: ["us-east1", { location: "us-west1", kms_key: "k" }] }).setSecrets({
    b: "2",
  });
  const regional = routedTo(gcp.setup(), { location: "europe-west1", kms_key: "k" });
  await regional.setSecrets({ c: "3" });
  expect(["a", "b", "europe-west1/c"].map((id) => store.secrets.get(id)!.settings)).toEqual([
    { replication: { automatic: {} } },
    { replication: { userManaged: { replicas: [{ location: "us-east1" }, { location: "us-west1", ...encrypted }] } } },
    encrypted,
  ]);
  expect(await regional.ok("secrets list")).toBe("c\n");
  const context = { name: "gcp", root: undefined, environment: "", variables: {}, timeoutMs: 1, log: SILENT };
  expect(placementOf({ location: "us-east1" }, context).base).toBe(
    "https://secretmanager.us-east1.rep.googleapis.com/v1",
  );
  await fails(routedTo(gcp.setup(), { location: "us-east1", replication: "automatic" }).obs(GET), "config_invalid");
});

test("every ID has one path, which leads back to it", () => {
  let ids = [""];
  for (let length = 1; length <= 10; length++) {
    ids = ids.flatMap((id) => [`${id}a`, `${id}-`]);
    expect(ids.map((id) => exactIdOf(pathOfName(id)))).toEqual(ids);
  }
});

test("what cannot be stored exactly is refused unsent", async () => {
  const app = routedTo(gcp.setup());
  const set = (path: string, stdin: string) => app.obs(["secrets", "set", path, "--raw"], { stdin });
  for (const path of ["a.b", "a--b", "a-/b", "x".repeat(256)]) await fails(set(path, "v"), "secret_path_invalid");
  await fails(set("a", "x".repeat(65_537)), "secret_value_invalid");
  expect(requests).toEqual([]);
  expect(await app.ok("secrets get db--password")).toBe("hunter2");
});

test("a listing takes every page, or fails", async () => {
  for (let index = 0; index < 24; index++) store.put(`many--n${index}`, "v");
  const app = routedTo(gcp.setup());
  expect((await app.ok("secrets list many/*")).trim().split("\n")).toHaveLength(24);
  store.intercept = ({ path }) => (path.includes("pageToken") ? googleError(503, "UNAVAILABLE", "") : undefined);
  await fails(app.obs("secrets list"), "provider_unavailable");
});

test("a wrong project or endpoint never passes for a missing secret", async () => {
  await fails(routedTo(gcp.setup(), { project: "other" }).obs(GET), "provider_denied", "does not exist");
  await fails(
    routedTo(gcp.setup(), { endpoint: `${gcp.address}/other` }).obs(GET),
    "provider_unavailable",
    "not from its API",
  );
});

test("a long-lived provider logs in again, waits out the write quota, and tells a secret's age", async () => {
  const as = (account?: string) =>
    opened({ ...gcp.setup().settings, auth: { type: "service-account", key: gcp.key(account) } });
  const { provider, read } = await as();
  for (const value of ["1", "2", "3"]) await provider.write!("db/password", Buffer.from(value));
  expect([await read("db/password"), logins()]).toEqual(["3", 1]);
  setSystemTime(Date.now() + 3500_000);
  expect([await read("db/password"), logins()]).toEqual(["3", 2]);
  gcp.identity.tokens.clear();
  expect([...(await Promise.all([read("db/password"), read("db/password")])), logins()]).toEqual(["3", "3", 3]);
  const { createTime } = store.secrets.get("db--password")!.versions.at(-1)!;
  expect([await provider.changedAt!("db/password"), await provider.changedAt!("none")]).toEqual([
    new Date(createTime),
    undefined,
  ]);
  await (await as("reader")).provider.check!();
  await expect((await as("deleted")).provider.check!()).rejects.toMatchObject({ code: "provider_login_failed" });
});

describeWith(["openssl"], "over HTTPS", () => {
  test("logins and reads honour the proxy variables and a private authority", async () => {
    const authority = new PrivateCa();
    await using secure = await startGcp({ tls: authority.issue(), issuerKey: issuer.publicKey });
    await using proxy = await forwardProxy();
    secure.store.put("db--password", "hunter2");
    // The login goes to another port than the reads, so that each needs its own tunnel.
    await using sts = await serve((request) => secure.identity.answer(request)!, { tls: authority.issue() });
    const app = routedTo(
      { settings: secure.oidcSettings({ stsEndpoint: sts.remote }), env: issuer.env },
      { endpoint: secure.remote },
    );
    await fails(app.obs(GET), "provider_unavailable", "not trusted");
    const env = { SSL_CERT_FILE: authority.file, HTTPS_PROXY: `127.0.0.1:${proxy.port}` };
    expect(await app.ok(GET, { env: { ...env, NO_PROXY: "localhost,127.0.0.1" } })).toBe("hunter2");
    expect(proxy.requests).toEqual([]);
    expect(await app.ok(GET, { env })).toBe("hunter2");
    expect([...new Set(proxy.requests)]).toEqual([
      `CONNECT remote.localhost:${sts.port}`,
      `CONNECT remote.localhost:${secure.port}`,
    ]);
  });
});
