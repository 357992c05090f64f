// One file, so that moto starts once. What all providers share is in conformance.test.ts.
import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { forwardProxy, PrivateCa, serve } from "../support/http.ts";
import { startOidcIssuer } from "../support/oidc.ts";
import { type Env, type Project, project } from "../support/project.ts";
import { awsError, type Call, keyEnv, Moto, REGION, SECRET_KEY, stsError } from "../support/providers/moto.ts";
import { describeWith } from "../support/tools.ts";

const ROLE = "arn:aws:iam::123456789012:role/app";
const FIFTY = Array.from({ length: 50 }, (_, index) => `many/s${String(index).padStart(2, "0")}`);
const NO_KEYS = { AWS_ACCESS_KEY_ID: undefined, AWS_SECRET_ACCESS_KEY: undefined };
const denial = () => awsError("AccessDeniedException");

function app(type: string, { address }: { address: string }, settings: object = {}, env: Env = {}, run: object = {}) {
  const secrets = { providers: { aws: { type, ...settings } }, routing: { fallback: "aws" } };
  const made = project(JSON.stringify({ secrets, run }));
  Object.assign(made.env, { AWS_ENDPOINT_URL: address, AWS_REGION: REGION }, keyEnv(), env);
  return made;
}

function reading(paths: string[]) {
  return { env: { VALUES: paths.map((path) => `\${secret:${path}}`).join(" ") } };
}

async function handedOver(p: Project) {
  return (await p.ok("run -- printenv VALUES")).trim().split(" ");
}

async function errorOf(p: Project, command = "secrets get many/s00", stdin?: string | Uint8Array) {
  const { status, stdout, stderr } = await p.obs(command, { stdin });
  expect({ failed: status !== 0, stdout }).toEqual({ failed: true, stdout: "" });
  expect(stderr).not.toContain(SECRET_KEY);
  return stderr;
}

describeWith(["moto", "openssl"], "AWS", () => {
  const moto = new Moto();
  const values = FIFTY.map((path) => `value-of-${path}`);
  beforeAll(async () => {
    await moto.start();
    for (const path of [...FIFTY, "many/unasked"]) {
      await moto.secrets("CreateSecret", { Name: path, SecretString: `value-of-${path}` });
      await moto.ssm("PutParameter", { Name: `/${path}`, Value: `value-of-${path}`, Type: "SecureString" });
    }
  });
  afterAll(() => moto.stop());

  describe.each([
    ["aws-secrets", "BatchGetSecretValue", 3, "GetSecretValue", "ListSecrets", "SecretList"],
    ["aws-ssm", "GetParameters", 5, "GetParameter", "DescribeParameters", "Parameters"],
  ])("%s", (type, batch, batches, single, listing, items) => {
    test("50 secrets take one login and full batches that name nothing else", async () => {
      await using aws = await moto.front();
      const auth = { type: "assume-role", roleArn: ROLE };
      expect(await handedOver(app(type, aws, { auth }, {}, reading(FIFTY)))).toEqual(values);
      const named = aws.calls.flatMap(({ input }) => input.SecretIdList ?? input.Names ?? []);
      expect(named.map((name) => name.replace(/^\//, "")).sort()).toEqual(FIFTY);
      expect(aws.tally()).toEqual({ AssumeRole: 1, [batch]: batches });
    });

    test("where batches are denied, each secret takes one read", async () => {
      await using aws = await moto.front(({ action }) => (action === batch ? denial() : undefined));
      expect(await handedOver(app(type, aws, {}, {}, reading(FIFTY)))).toEqual(values);
      expect(aws.tally()).toEqual({ [batch]: batches, [single]: 50 });
    });

    test("a miss in a batch takes its default, and costs no more requests", async () => {
      await using aws = await moto.front();
      const p = app(type, aws, {}, {}, reading(["many/s00", "many/absent:-default"]));
      expect(await handedOver(p)).toEqual([values[0]!, "default"]);
      expect(aws.tally()).toEqual({ [batch]: 1 });
    });

    test("rotate needs only the rights to read and set, and status learns the age from AWS", async () => {
      const documented = /^(GetSecretValue|PutSecretValue|CreateSecret|GetParameters|PutParameter|DescribeParameters)$/;
      let narrow = true;
      await using aws = await moto.front(({ action }) => (narrow && !documented.test(action) ? denial() : undefined));
      const p = app(type, aws);
      await p.setSecrets({ "aged/key": "first" });
      await p.ok("secrets rotate aged/key --stdin", { stdin: "second" });
      expect(await p.ok("secrets get aged/key")).toBe("second");
      narrow = false;
      const { secrets } = await app(type, aws, { prefix: "aged" }).json("secrets status --json");
      expect(secrets).toMatchObject([{ path: "key", ageDays: 0 }]);
    });

    test("a listing goes on past an empty page, and fails if a later page does", async () => {
      let broken = false;
      await using aws = await moto.front(async ({ input }) => {
        if (!input.NextToken) return Response.json({ [items]: [], NextToken: "start" });
        if (broken && input.NextToken !== "start") return awsError("InternalServerError", "", 500);
        const page = { ...input, MaxResults: 20, NextToken: input.NextToken.replace("start", "") || undefined };
        return Response.json(await (type === "aws-ssm" ? moto.ssm(listing, page) : moto.secrets(listing, page)));
      });
      const p = app(type, aws);
      expect(await p.json("secrets list many/s* --json")).toEqual(FIFTY);
      broken = true;
      expect(await errorOf(p, "secrets list many/*")).toContain("provider_unavailable");
    });

    test("throttling is retried, within bounds", async () => {
      let throttles = 2;
      await using aws = await moto.front(() => (throttles-- > 0 ? awsError("ThrottlingException") : undefined));
      const p = app(type, aws);
      expect(await p.ok("secrets get many/s00")).toBe(values[0]!);
      expect(aws.calls.splice(0)).toHaveLength(3);
      throttles = Infinity;
      expect(await errorOf(p)).toMatch(/provider_unavailable.*limiting the rate/s);
      expect(aws.calls.length).toBeLessThanOrEqual(6);
    });

    test.each([
      ["an empty success", () => Response.json({})],
      ["a web page", () => new Response("<html>sign in</html>")],
      ["a gateway's 404", () => new Response("Not Found", { status: 404 })],
    ])("%s is an outage", async (_name, answer) => {
      await using aws = await moto.front(answer);
      const p = app(type, aws);
      expect(await errorOf(p)).toContain("provider_unavailable");
      expect(await errorOf(p, "secrets set a/b", "value")).toContain("provider_unavailable");
    });

    test("AWS's own message, which can quote a value, is not shown", async () => {
      await using aws = await moto.front(() => awsError("ValidationException", "Value 'hunter2' failed"));
      const stderr = await errorOf(app(type, aws), "--verbose secrets set a/b", "hunter2");
      expect(stderr).toContain("provider_rejected");
      expect(stderr).not.toContain("hunter2");
    });

    test("an ARN, or a value that cannot be stored, is refused before any request", async () => {
      await using aws = await moto.front();
      const p = app(type, aws);
      expect(await errorOf(p, "secrets get arn:aws:x:eu-west-1:1:secret:a")).toContain("secret_path_invalid");
      expect(await errorOf(p, "secrets set a/b", "x".repeat(65_537))).toContain("secret_value_invalid");
      expect(aws.calls).toEqual([]);
    });

    test("HTTPS_PROXY, NO_PROXY and a private CA hold for the login and the read", async () => {
      const ca = new PrivateCa();
      await using aws = await moto.front(undefined, { tls: ca.issue() });
      await using proxy = await forwardProxy();
      const p = app(type, { address: aws.remote }, { auth: { type: "assume-role", roleArn: ROLE } });
      expect(await errorOf(p)).toMatch(/provider_unavailable.*AWS_CA_BUNDLE/s);
      const get = (env: Env) => p.ok("secrets get many/s00", { env: { HTTPS_PROXY: proxy.address, ...env } });
      expect(await get({ SSL_CERT_FILE: ca.file, NO_PROXY: "localhost" })).toBe(values[0]!);
      expect(proxy.requests).toEqual([]);
      expect(await get({ AWS_CA_BUNDLE: ca.file })).toBe(values[0]!);
      p.write({ "../home/.aws/config": `[default]\nca_bundle = absent\n[profile work]\r\nca_bundle = ${ca.file}\r\n` });
      expect(await get({ AWS_DEFAULT_PROFILE: "work" })).toBe(values[0]!);
      expect(proxy.requests).toContain(`CONNECT remote.localhost:${aws.port}`);
    });
  });

  test.each(["aws-secrets", "aws-ssm"])(
    "%s reads an ARN, which a denial covers and a name does not allow",
    async (type) => {
      await using aws = await moto.front();
      const arn =
        type === "aws-ssm"
          ? (await moto.ssm("GetParameter", { Name: "/many/s00" })).Parameter.ARN
          : (await moto.secrets("DescribeSecret", { SecretId: "many/s00" })).ARN;
      const p = app(type, aws, {}, {}, reading([arn, "many/s01", "many/s02"]));
      expect(await handedOver(p)).toEqual(values.slice(0, 3));
      expect(await errorOf(p, `secrets get ${arn.replace(REGION, "us-east-2")}`)).toContain("region is us-east-2");
      const under = (secrets: object) =>
        p.write({ "user:config.yaml": JSON.stringify({ agent: { id: "a", secrets } }) });
      for (const rules of [{ allowed_paths: ["*"], denied_paths: ["many/s00"] }, { allowed_paths: ["many/*"] }]) {
        under(rules);
        expect(await errorOf(p, `secrets get ${arn}`)).toContain("access_denied");
      }
      under({ allowed_paths: [arn] });
      expect(await p.ok(`secrets get ${arn}`)).toBe(values[0]!);
      expect(await errorOf(p)).toContain("access_denied");
    },
  );

  test("a String parameter stays one, with a warning", async () => {
    await using aws = await moto.front();
    await moto.ssm("PutParameter", { Name: "/open/host", Value: "old", Type: "String" });
    const { stderr } = await app("aws-ssm", aws).obs("secrets set open/host", { stdin: "new" });
    expect(stderr).toContain("does not encrypt");
    expect((await moto.ssm("GetParameter", { Name: "/open/host" })).Parameter).toMatchObject({
      Type: "String",
      Value: "new",
    });
  });

  describe("Secrets Manager", () => {
    test("a secret that RDS manages is read, and a partial ARN cannot pass for another name", async () => {
      await using aws = await moto.front();
      await moto.secrets("CreateSecret", { Name: "rds!db-1a2b", SecretString: '{"password":"p"}' });
      const { ARN } = await moto.secrets("CreateSecret", { Name: "admin-passwd", SecretString: "v" });
      const p = app("aws-secrets", aws);
      expect(await p.ok("secrets get rds!db-1a2b#password")).toBe("p");
      expect(await errorOf(p, `secrets get ${ARN.slice(0, -7)}`)).toContain("not a whole ARN");
    });

    test("binary values are stored as binary, and are exact alone and in a batch", async () => {
      await using aws = await moto.front();
      const bytes = Buffer.from([0xfe, 0xed, 0, 1]);
      const run = { ...reading(["many/s00"]), files: { BLOB: "${secret:blob}" } };
      const p = app("aws-secrets", aws, {}, {}, run);
      await p.setSecrets({ blob: bytes });
      expect((await moto.secrets("GetSecretValue", { SecretId: "blob" })).SecretBinary).toBe("/u0AAQ==");
      expect((await p.obs("secrets get blob")).bytes).toEqual(bytes);
      expect((await p.obs(["run", "--", "sh", "-c", 'cat "$BLOB"'])).bytes).toEqual(bytes);
      expect(aws.calls.at(-1)!.action).toBe("BatchGetSecretValue");
    });

    test("versions are read by label or ID, and a number is refused", async () => {
      await using aws = await moto.front();
      const { VersionId } = await moto.secrets("CreateSecret", { Name: "versioned", SecretString: "first" });
      const paths = ["versioned", "versioned?version=AWSPREVIOUS", `versioned?version=${VersionId}`];
      const p = app("aws-secrets", aws, {}, {}, reading(paths));
      await p.setSecrets({ versioned: "second" });
      expect(await handedOver(p)).toEqual(["second", "first", "first"]);
      expect(await errorOf(p, "secrets get versioned?version=1")).toContain("secret_path_invalid");
    });

    test("a secret pending deletion is not found, and set restores it", async () => {
      await using aws = await moto.front();
      await moto.secrets("CreateSecret", { Name: "doomed", SecretString: "old" });
      const p = app("aws-secrets", aws, { recovery_window_days: 7 }, {}, reading(["doomed:-gone", "many/s00"]));
      await p.ok("secrets delete doomed");
      expect(aws.calls[0]!.input).toEqual({ SecretId: "doomed", RecoveryWindowInDays: 7 });
      expect(await errorOf(p, "secrets get doomed")).toMatch(/secret_not_found.*restore-secret/s);
      expect(await handedOver(p)).toEqual(["gone", values[0]!]);
      aws.tally();
      await p.setSecrets({ doomed: "new" });
      expect(aws.tally()).toEqual({ PutSecretValue: 2, RestoreSecret: 1 });
      expect(await handedOver(p)).toEqual(["new", values[0]!]);
    });

    test.each([
      ["AccessDeniedException", "secretsmanager:GetSecretValue on many/s01"],
      ["DecryptionFailure", "kms:Decrypt"],
    ])("%s inside a successful batch is a denial, and takes no default", async (ErrorCode, text) => {
      await using aws = await moto.front(async (_call, forward) => {
        const { SecretValues }: any = await (await forward()).json();
        return Response.json({ SecretValues: SecretValues.slice(0, 1), Errors: [{ SecretId: "many/s01", ErrorCode }] });
      });
      const p = app("aws-secrets", aws, {}, {}, reading(["many/s00", "many/s01:-default"]));
      const stderr = await errorOf(p, "run -- echo started");
      expect(stderr).toContain("provider_denied");
      expect(stderr).toContain(text);
    });
  });

  describe("Parameter Store", () => {
    test("a prefix reaches the same parameters with or without its slash", async () => {
      await using aws = await moto.front();
      for (const prefix of ["/many", "many/"]) {
        const p = app("aws-ssm", aws, { prefix });
        expect(await p.ok("secrets get s07")).toBe(values[7]!);
        expect(await p.json("secrets list s4* --json")).toHaveLength(10);
      }
    });

    test("with no right to describe, a folder is listed in pages of ten, undecrypted", async () => {
      await using aws = await moto.front(({ action }) => (action === "DescribeParameters" ? denial() : undefined));
      expect(await app("aws-ssm", aws).json("secrets list many/s* --json")).toEqual(FIFTY);
      expect(aws.calls.filter(({ input }) => input.WithDecryption)).toEqual([]);
      expect(aws.tally()).toEqual({ DescribeParameters: 1, GetParametersByPath: 6 });
    });

    test("one denied name does not fail the rest of its batch, under GetParameters alone", async () => {
      const forbidden = ({ action, input }: Call) => action !== "GetParameters" || input.Names.includes("/many/s01");
      await using aws = await moto.front((call) => (forbidden(call) ? denial() : undefined));
      const p = app("aws-ssm", aws, {}, {}, reading(FIFTY.slice(0, 3)));
      expect(await errorOf(p, "run -- echo started")).toMatch(/provider_denied.*ssm:GetParameters on \/many\/s01/s);
      expect(p.auditRecords().map(({ result }) => result)).toEqual(["success", "denied", "success"]);
    });

    test("an overwrite keeps the parameter's KMS key and its old version", async () => {
      await using aws = await moto.front();
      await moto.ssm("PutParameter", { Name: "/keyed/a", Value: "first", Type: "SecureString", KeyId: "alias/team" });
      const p = app("aws-ssm", aws, {}, {}, reading(["keyed/a", "keyed/a?version=1", "keyed/a?version=9:-none"]));
      await p.setSecrets({ "keyed/a": "second" });
      expect(aws.calls.at(-1)!.input).toMatchObject({ KeyId: "alias/team", Type: "SecureString", Overwrite: true });
      expect(await handedOver(p)).toEqual(["second", "first", "none"]);
    });

    test("a write that is cut off is not repeated", async () => {
      await using aws = await moto.front(() => "drop");
      expect(await errorOf(app("aws-ssm", aws), "secrets set a/b", "value")).toContain("may have taken effect");
      expect(aws.calls).toHaveLength(1);
    });
  });

  describe("logging in", () => {
    const profile = (name: string, key: string) =>
      `[${name}]\naws_access_key_id = ${key}\naws_secret_access_key = ${SECRET_KEY}\n`;

    /** A project with no keys in its variables. */
    function keyless(aws: { address: string }, files: Record<string, string> = {}, env: Env = {}, auth?: object) {
      const p = app("aws-secrets", aws, { auth }, { ...NO_KEYS, ...env });
      for (const [name, text] of Object.entries(files)) p.write({ [`../home/.aws/${name}`]: text });
      return p;
    }

    async function signerOf(p: Project, aws: { calls: Call[] }, env: Env = {}) {
      expect(await p.obs("secrets get many/s00", { env })).toMatchObject({ stdout: values[0]!, stderr: "" });
      return aws.calls.at(-1)!.key;
    }

    async function containerAgent() {
      const Expiration = new Date(Date.now() + 3_600_000).toISOString();
      const credentials = { AccessKeyId: "ASIACONTAINER", SecretAccessKey: SECRET_KEY, Token: "session", Expiration };
      const agent = await serve(({ headers }) =>
        headers.authorization === "pod-token" ? Response.json(credentials) : new Response(null, { status: 403 }),
      );
      const env = {
        AWS_CONTAINER_CREDENTIALS_FULL_URI: `${agent.address}/credentials`,
        AWS_CONTAINER_AUTHORIZATION_TOKEN: "pod-token",
      };
      return { ...agent, env };
    }

    test("auth.profile outranks keys in variables, which outrank AWS_PROFILE and the default profile", async () => {
      await using aws = await moto.front();
      const files = { credentials: profile("default", "AKIADEFAULT") + profile("work", "AKIAWORK") };
      const p = keyless(aws, files);
      expect(await signerOf(p, aws)).toBe("AKIADEFAULT");
      expect(await signerOf(p, aws, { AWS_PROFILE: "work" })).toBe("AKIAWORK");
      expect(await signerOf(p, aws, { AWS_PROFILE: "work", ...keyEnv("ASIAENV"), AWS_SESSION_TOKEN: "t" })).toBe(
        "ASIAENV",
      );
      expect(aws.calls.at(-1)!.headers["x-amz-security-token"]).toBe("t");
      expect(await signerOf(keyless(aws, files, keyEnv(), { type: "default", profile: "work" }), aws)).toBe("AKIAWORK");
    });

    test("a profile gives the region and a role to assume", async () => {
      await using aws = await moto.front();
      const config = `[profile deploy]\r\nregion = ${REGION}\r\nrole_arn = ${ROLE}\r\nsource_profile = base\r\n`;
      const p = keyless(aws, { config, credentials: profile("base", "AKIABASE") }, { AWS_REGION: undefined });
      expect(await signerOf(p, aws, { AWS_PROFILE: "deploy" })).toStartWith("ASIA");
      expect(aws.calls[0]).toMatchObject({ action: "AssumeRole", key: "AKIABASE" });
      expect(await errorOf(p)).toMatch(/config_invalid.*region/s);
    });

    test("a profile file in UTF-16, and a key that no header can carry, are named as the cause", async () => {
      await using aws = await moto.front();
      const p = keyless(aws, {}, { AWS_PROFILE: "work" });
      p.write({ "../home/.aws/credentials": Buffer.from(`\uFEFF${profile("work", "AKIAWORK")}`, "utf16le") });
      expect(await errorOf(p)).toMatch(/Save .*credentials as UTF-8/);
      expect(await errorOf(keyless(aws, {}, keyEnv("ＡＫＩＡ")))).toContain("that HTTP cannot carry");
    });

    test("a credential_process runs once", async () => {
      await using aws = await moto.front();
      const reply = JSON.stringify({ Version: 1, AccessKeyId: "AKIAPROCESS", SecretAccessKey: SECRET_KEY });
      const p = keyless(aws, { config: "[default]\ncredential_process = ./login\n" });
      p.write({ login: `#!/bin/sh\necho ran >> runs\necho '${reply}'\n` });
      expect(await signerOf(p, aws)).toBe("AKIAPROCESS");
      expect(p.read("runs")).toBe("ran\n");
    });

    test("a credential_process that hangs ends at the time limit", async () => {
      await using aws = await moto.front();
      const p = app("aws-secrets", aws, { timeout_ms: 300 }, NO_KEYS);
      // It lasts until its stdin closes, which is when obs exits.
      p.write({ "../home/.aws/config": "[default]\ncredential_process = cat\n" });
      expect(await errorOf(p)).toMatch(/provider_unavailable.*timed out/s);
    });

    test("a web identity token file is exchanged for a role", async () => {
      await using aws = await moto.front();
      const p = keyless(aws, {}, { AWS_WEB_IDENTITY_TOKEN_FILE: "token", AWS_ROLE_ARN: ROLE });
      expect(await errorOf(p)).toMatch(/provider_login_failed.*AWS_WEB_IDENTITY_TOKEN_FILE/s);
      p.write({ token: "header.payload.signature" });
      expect(await signerOf(p, aws)).toStartWith("ASIA");
      expect(aws.calls[0]!.input).toMatchObject({ RoleArn: ROLE, WebIdentityToken: "header.payload.signature" });
    });

    test("a container's agent is asked directly, under a profile that holds no credentials too", async () => {
      await using aws = await moto.front();
      await using agent = await containerAgent();
      await using proxy = await forwardProxy();
      const p = keyless(aws, { config: "[profile plain]\noutput = json\n" }, agent.env);
      expect(await signerOf(p, aws, { HTTP_PROXY: proxy.address })).toBe("ASIACONTAINER");
      expect([agent.requests.length, proxy.requests]).toEqual([1, []]);
      expect(await signerOf(p, aws, { AWS_PROFILE: "plain" })).toBe("ASIACONTAINER");
    });

    test.each([
      ["a misspelt AWS_PROFILE", { AWS_PROFILE: "wrok" }, undefined, "wrok"],
      ["a misspelt auth.profile", {}, { type: "default", profile: "wrok" }, "wrok"],
      ["a credential_process that fails", {}, undefined, "credential_process"],
    ])("%s does not go on as the machine's role", async (_name, env, auth, text) => {
      await using aws = await moto.front();
      await using agent = await containerAgent();
      const config = `[default]\ncredential_process = sh -c 'echo ${SECRET_KEY} >&2 && exit 1'\n`;
      const stderr = await errorOf(keyless(aws, { config }, { ...agent.env, ...env }, auth));
      expect(stderr).toContain("provider_login_failed");
      expect(stderr).toContain(text);
      expect([agent.requests, aws.calls]).toEqual([[], []]);
    });

    test("with no credentials, the error says where to put them", async () => {
      await using aws = await moto.front();
      expect(await errorOf(keyless(aws))).toMatch(/provider_login_failed.*AWS_ACCESS_KEY_ID/s);
    });

    test("assume-role sends its settings, and a refusal is one failed login", async () => {
      let refuse = false;
      await using aws = await moto.front(() => (refuse ? stsError("AccessDenied") : undefined));
      const auth = {
        type: "assume-role",
        roleArn: ROLE,
        externalId: "tenant",
        sessionName: "ci",
        durationSeconds: 900,
      };
      const p = app("aws-secrets", aws, { auth }, {}, reading(FIFTY));
      expect(await signerOf(p, aws)).toStartWith("ASIA");
      const sent = { RoleArn: ROLE, ExternalId: "tenant", RoleSessionName: "ci", DurationSeconds: "900" };
      expect(aws.calls.splice(0)[0]).toMatchObject({ key: "AKIAWORKING", input: sent });
      refuse = true;
      expect(await errorOf(p, "run -- true")).toMatch(/provider_login_failed.*trust policy/s);
      expect(aws.tally()).toEqual({ AssumeRole: 1 });
    });

    test("oidc exchanges the GitHub Actions token, or one from a file", async () => {
      await using aws = await moto.front();
      await using github = await startOidcIssuer();
      const auth = { type: "oidc", roleArn: ROLE };
      expect(await signerOf(keyless(aws, {}, github.env, auth), aws)).toStartWith("ASIA");
      expect(github.requests.map(({ path }) => path)).toEqual([expect.stringContaining("audience=sts.amazonaws.com")]);
      expect(aws.calls.splice(0)[0]!.input.WebIdentityToken).toBe(github.issued[0]);
      const p = keyless(aws, {}, {}, { ...auth, tokenFile: "token" });
      p.write({ token: "a.token.from-a-file\n" });
      await signerOf(p, aws);
      expect(aws.calls[0]!.input.WebIdentityToken).toBe("a.token.from-a-file");
    });
  });
});
