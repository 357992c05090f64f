import { expect, test } from "bun:test";
import { symlinkSync } from "node:fs";
import { errorsOf, merged, resolved } from "../support/config.ts";
import { project } from "../support/project.ts";

const ENV = { PIN: "0123", PORT: "5432", EMPTY: "", STAGE: "EU", DB_EU: "eu", TRAP: "${env:HOME}", CODE: "1+1" };

test.each([
  ["${env:PIN}", "0123"],
  ["${env:PORT}", 5432],
  ["port ${env:PORT}", "port 5432"],
  ["${env:UNSET:-5432}", 5432],
  ["${env:EMPTY:-x}", "x"],
  ["${env:EMPTY}", ""],
  ["${env:UNSET:-}", ""],
  ['${env:UNSET:-{"a":1}}', { a: 1 }],
  ["${env:UNSET:-it's ${env:STAGE}}", "it's EU"],
  ["${env:DB_${env:STAGE}}", "eu"],
  ["${env:TRAP}", "${env:HOME}"],
  ["${computed:${env:PORT} + 1}", 5433],
  ["${computed:-1 * 2}", -2],
  ["${computed:${env:CODE}}", "1+1"],
  ["${computed:'${env:STAGE}-}'.toLowerCase()}", "eu-}"],
  ["${config:other}", { list: [1, 2] }],
  ["${config:other.list[1]}", 2],
  ["${config:missing:-3}", 3],
  ["${file:note.txt}", " 42\r\n"],
  ["${file:note.txt|trim}", "42"],
  ["${file:note.txt|trim|base64}", "NDI="],
  ["${file:note.txt|url}", "%2042%0D%0A"],
  ["${file:gone:-a b|url}", "a%20b"],
  ["${pkg:version}", "1.10"],
  ["${HOME} ${{ x }} ${ENV:-dev} $${env:X}", "${HOME} ${{ x }} ${ENV:-dev} ${env:X}"],
])("%s", async (template, expected) => {
  const config = `value: ${JSON.stringify(template)}\nother: {list: [1, 2]}`;
  const files = { "note.txt": " 42\r\n", "package.json": '{"version": "1.10"}' };
  expect((await merged("", config, files, ENV)).value).toEqual(expected);
});

test("a lone variable takes the type of the value that it replaces, and only survivors are resolved", async () => {
  const result = await merged('a: "text"\nb: true\nc: ${env:UNSET}', "a: ${env:N}\nb: ${env:N}\nc: 1", {}, { N: "0" });
  expect(result).toEqual({ a: "0", b: false, c: 1 });
});

test("git gives the commit, branch, tag and state", async () => {
  const p = project("g: ['${git:hash}', '${git:shortHash}', '${git:branch}', '${git:tag:-none}', '${git:dirty}']");
  expect((await errorsOf(p)).map(({ code }) => code)).toEqual(Array(4).fill("config_missing_value"));
  const { stdout } = await p.shell(
    "git init -qb trunk && git add -A && git -c user.name=a -c user.email=a@example.com commit -qm a && git rev-parse HEAD",
  );
  const hash = stdout.trim();
  expect((await resolved(p)).g).toEqual([hash, hash.slice(0, 7), "trunk", "none", "false"]);
  await p.shell("git tag v1 && touch new");
  expect((await resolved(p)).g.slice(3)).toEqual(["v1", "true"]);
});

test("a value built from a secret is hidden and not fetched, unless --reveal is given", async () => {
  const p = project(`
    url: "db://app:\${secret:db/password|url}@host"
    copy: \${config:url}
    decoded: \${secret:encoded|base64d}
    fallback: \${secret:absent:-\${secret:db/password}}
    unused: \${secret:db/password:-\${secret:never}}`);
  await p.setSecrets({ "db/password": "p@ss w/${env:HOME}", encoded: "aGVsbG8=" });
  const before = p.auditRecords().length;
  expect(new Set(Object.values(await resolved(p)))).toEqual(new Set(["[redacted]"]));
  expect(p.auditRecords()).toHaveLength(before);
  const url = "db://app:p%40ss%20w%2F%24%7Benv%3AHOME%7D@host";
  const password = "p@ss w/${env:HOME}";
  expect(await resolved(p, ["--reveal"])).toEqual({
    url,
    copy: url,
    decoded: "hello",
    fallback: password,
    unused: password,
  });
  expect(
    p
      .auditRecords()
      .slice(before)
      .map(({ path }) => path)
      .sort(),
  ).toEqual(["absent", "db/password", "encoded"]);
});

test("credentials are sensitive, and cannot be literals", async () => {
  const config = (token: string) => `secrets: {providers: {vault: {auth: {type: token, token: "${token}"}}}}
copy: \${config:secrets.providers.vault.auth.token}`;
  const shown = await project(config("${env:TOKEN}")).ok("config show", { env: { TOKEN: "hunter2" } });
  expect(shown).toContain("type: token");
  expect(shown).not.toContain("hunter2");
  const errors = await errorsOf(project(config("hunter2")));
  expect(errors).toMatchObject([{ code: "config_invalid", key: "secrets.providers.vault.auth.token" }]);
  expect(JSON.stringify(errors)).not.toContain("hunter2");
});

test("a provider's or a profile's missing variable stops only its own use", async () => {
  const p = project(
    "secrets: {providers: {vault: {address: '${env:UNSET}'}}}\nprofiles: {p: {env: {A: '${env:UNSET}'}}}",
  );
  expect((await p.obs("run -- true")).status).toBe(0);
  expect(await p.obs("run -p p -- true")).toMatchObject({ status: 125, stderr: expect.stringContaining("UNSET") });
  expect(await errorsOf(p)).toEqual([]);
});

test.each([
  ["a: ${config:b}\nb: x${config:c.d}\nc: {d: '${config:a}'}", "config_cycle", "a -> b -> c.d -> a"],
  ["a: {b: '${config:a}'}", "config_cycle", "a.b -> a.b"],
  ["a: ${env:X", "config_reference", "not closed"],
  ["a: ${secret:x|ulr}", "config_reference", "not a filter"],
  ["a: ${git:shorthash}", "config_reference", "no field"],
  ["a: ${file:${secret:x}}", "config_reference", "a secret cannot be part"],
  ["a: ${computed:${secret:x} + 1}", "config_reference", "a secret cannot be part"],
  ["a: ${file:gone}", "config_missing_value", "no file gone"],
  ["a: ${file:.obsidian}", "file_unreadable", "not a regular file"],
  ["secrets: {routing: {fallback: '${secret:x}'}}", "config_reference", "only in a credential"],
  ["secrets: {routing: {fallback: valut}}", "config_invalid", "no provider valut"],
])("%j is refused", async (config, code, text) => {
  const errors = await errorsOf(project(config));
  expect(errors.map((error) => error.code)).toEqual([code]);
  expect(errors[0].message).toContain(text);
});

test("an offline check lets the project read nothing outside its repository", async () => {
  const p = project("a: ${file:../home/private}\nb: ${file:link}\nc: ${file:.git/config}", {
    ".git/config": "hunter2",
  });
  p.write({ "../home/private": "hunter2", "../home/more.yaml": "x: hunter2" });
  symlinkSync("../home/private", p.path("link"));
  const report = await p.json("config validate --json");
  expect(report.unchecked.map(({ key }: any) => key)).toEqual(["a", "b", "c"]);
  const shown = await p.obs("config show --offline");
  expect(shown.stdout + shown.stderr).not.toContain("hunter2");
  expect((await resolved(p)).a).toBe("hunter2");
  p.write({ ".obsidian/config.yaml": "$include: ../../home/more.yaml" });
  expect(await errorsOf(p)).toMatchObject([{ code: "config_include" }]);
  expect(await errorsOf(p, ["--online"])).toEqual([]);
});

test.each([
  [["--set", "db.password=hunter2", "--set", "db.password=hunter2"]],
  [["--set", 'db={"password":"hunter2"}']],
  [["--set", "copy=hunter2"]],
  [["--set", "alias.password=hunter2"]],
])("an override of a secret is hidden: %j", async (flags) => {
  const p = project("db: {password: '${secret:p}', host: h}\ncopy: x${config:db.password}\nalias: ${config:db}");
  const shown = await p.ok(["config", "show", "--set", "db.host=visible", ...flags]);
  expect(shown).toContain("visible");
  expect(shown).not.toContain("hunter2");
});

test("an address that holds a login or a query is hidden", async () => {
  const p = project(`sources:
  - {type: git, url: "https://me:hunter2@127.0.0.1:9/r.git", path: a.yaml}
  - {type: http, url: "https://127.0.0.1:9/a.json?token=hunter2"}
  - {type: git, url: "ssh://git@127.0.0.1:9/visible.git", path: a.yaml}`);
  const { stdout, stderr } = await p.obs("config show --offline --provenance");
  expect(stdout).toContain("visible.git");
  expect(stdout + stderr).not.toContain("hunter2");
});
