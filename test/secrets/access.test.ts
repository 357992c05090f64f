import { expect, test } from "bun:test";
import fc from "fast-check";
import { matchesPattern } from "../../src/platform/patterns.ts";
import { Aliases } from "../../src/secrets/access/aliases.ts";
import { Guard } from "../../src/secrets/access/guard.ts";
import { placements } from "../../src/secrets/access/placement.ts";
import { Router } from "../../src/secrets/router.ts";
import { codeOf, openSecrets } from "../library/support.ts";
import { project } from "../support/project.ts";

async function stocked(config: string, paths: string[]) {
  const p = project(config);
  await using secrets = await openSecrets(p, { agent: false });
  for (const path of paths) await secrets.set(path, `value of ${path}`);
  return p;
}

test("deny beats allow, and what is not allowed is denied, on every route", async () => {
  const p = await stocked(
    `
    root: \${secret:admin/root:-a default}
    agent:
      id: "worker-alpha"
      secrets:
        allowed_paths: ["api-keys/openai", "api-keys/anthropic", "database/read-*", "admin/root"]
        denied_paths: ["infrastructure/*", "admin/*"]
        max_access_rate: 10
    `,
    ["api-keys/openai", "database/read-a", "database/write-a", "admin/root"],
  );
  expect(await p.ok("secrets get database/read-a")).toBe("value of database/read-a");
  expect(p.auditRecords().at(-1)).toMatchObject({ agent: "worker-alpha", result: "success", severity: "info" });
  expect(await p.ok("secrets list")).toBe("api-keys/openai\ndatabase/read-a\n");
  const lines = ["get admin/root", "get database/write-a", "exists admin/none", "list admin/*", "set api-keys/openai"];
  for (const line of [...lines.map((each) => `secrets ${each}`), "config get root --reveal"]) {
    const { status, stdout } = await p.obs(line, { stdin: "new" });
    expect([line, status, stdout]).toEqual([line, 3, ""]);
    expect(p.auditRecords().at(-1)).toMatchObject({ agent: "worker-alpha", result: "denied", severity: "critical" });
  }
  expect(await p.ok("secrets get admin/root --no-agent")).toBe("value of admin/root");
});

test("changes need writable_paths, which grant no read", async () => {
  const p = await stocked("agents: { w: { secrets: { writable_paths: ['out/*'], denied_paths: [out/x] } } }", ["a"]);
  await using secrets = await openSecrets(p, { agent: "w" });
  await secrets.set("out/a", "1");
  for (const work of [() => secrets.get("out/a"), () => secrets.set("out/x", "1"), () => secrets.delete("a")]) {
    expect(await codeOf(work)).toBe("access_denied");
  }
  await secrets.delete("out/a");
});

test("max_access_rate holds across processes, for each agent alone", async () => {
  const limited = "{ secrets: { allowed_paths: [a], max_access_rate: 3 } }";
  const p = await stocked(`agents: { one: ${limited}, two: ${limited} }`, ["a"]);
  await p.obs("secrets get denied --agent one");
  const results = await Promise.all(Array.from({ length: 5 }, () => p.obs("secrets get a --agent one")));
  expect(results.map(({ status }) => status).sort()).toEqual([0, 0, 0, 3, 3]);
  const refused = p.auditRecords().filter(({ error }) => error === "rate_limited");
  expect(refused).toMatchObject([{ severity: "critical" }, { severity: "critical" }]);
  await p.ok("secrets get a --agent two");
});

test("a prefix or a variable's other spelling leads to the same denial", async () => {
  const p = await stocked(
    `
    secrets:
      providers: { short: { type: local, prefix: admin } }
      routing:
        rules:
          - { pattern: "s/*", provider: short, strip_prefix: true }
          - { pattern: "ci/*", provider: env, strip_prefix: true }
    agent: { id: w, secrets: { allowed_paths: ["*"], denied_paths: ["admin/*", "ci/deploy/*"] } }
    `,
    ["admin/root"],
  );
  expect(await p.ok("secrets get s/root --no-agent")).toBe("value of admin/root");
  const env = { DEPLOY_KEY: "1", BUILD_KEY: "2" };
  await using secrets = await openSecrets(p, { variables: { ...p.env, ...env } });
  for (const path of ["s/root", "ci/DEPLOY-key"]) {
    expect([path, await codeOf(() => secrets.get(path))]).toEqual([path, "access_denied"]);
  }
  expect([await secrets.get("ci/build-key"), await secrets.list("s/*")]).toEqual(["2", []]);
});

test("a permission does not extend to another login, which may be another account", async () => {
  const p = project(`
    secrets:
      providers:
        test: { type: cloud, auth: { role: test } }
        live: { type: cloud, auth: { role: live } }
      routing:
        rules:
          - { pattern: "test/*", provider: test, strip_prefix: true }
          - { pattern: "live/*", provider: live, strip_prefix: true }
    agent: { id: w, secrets: { allowed_paths: ["test/*"] } }
  `);
  const cloud = { create: ({ auth }: any) => ({ read: () => auth.role }) };
  await using secrets = await openSecrets(p, { providers: { cloud } });
  expect([await secrets.get("test/db"), await codeOf(() => secrets.get("live/db"))]).toEqual(["test", "access_denied"]);
});

test("whatever the routing, the verdict follows the stored secret", () => {
  const folds = { exact: (path: string) => path, folding: (path: string) => path.toLowerCase().replaceAll("/", "-") };
  const types: any = { exact: {}, folding: { fold: folds.folding } };
  const words = ["a", "b", "A", "a-b"];
  const longer = (paths: string[]) => paths.flatMap((path) => words.map((word) => `${path}/${word}`));
  const paths = [...words, ...longer(words), ...longer(longer(words))];
  const name = fc.constantFrom("p", "q", "r");
  const pattern = fc.constantFrom("a/*", "b/*", "A/*", "a/b/*", "b/a/*", "a/b", "b/a/b", "a-b/*", "*/b");
  const provider = fc.record({ type: fc.constantFrom("exact", "folding"), prefix: fc.constantFrom("", "a/", "b/") });
  const rule = fc.record({
    pattern: fc.constantFrom("a/*", "b/*", "a/b/*"),
    provider: name,
    strip_prefix: fc.boolean(),
    failover: fc.array(name, { maxLength: 1 }),
  });
  const setUp = fc.record({
    providers: fc.record({ p: provider, q: provider, r: provider }),
    rules: fc.array(rule, { maxLength: 3 }),
    allowed_paths: fc.array(fc.oneof(pattern, fc.constant("*")), { maxLength: 2 }),
    denied_paths: fc.array(pattern, { maxLength: 2 }),
  });
  const property = fc.property(setUp, ({ providers, rules, ...access }) => {
    const router = new Router({ rules, fallback: "p" });
    const declared = Object.entries(providers).map(([key, each]) => [key, { type: each.type, plain: each }] as const);
    const aliases = new Aliases(router, placements(new Map(declared), types));
    const guard = new Guard({ id: "w", rules: access }, aliases, () => Promise.reject());
    const reached = (path: string) => {
      const { provider, failover, stripped } = router.route(path);
      return [provider, ...failover].map((key) => {
        const { type, prefix } = providers[key];
        return `${type} ${folds[type](prefix + path.slice(stripped.length))}`;
      });
    };
    const named = (patterns: string[]) => paths.filter((path) => patterns.some((each) => matchesPattern(each, path)));
    const forbidden = new Set(named(access.denied_paths).flatMap(reached));
    const verdicts = new Map<string, boolean>();
    for (const path of paths) {
      const allowed = !guard.refusal("read", path);
      const secrets = reached(path);
      if (allowed && secrets.some((each) => forbidden.has(each))) throw new Error(`${path} reaches a denied secret`);
      // Whether some spelling of an opening `*` leads here is not always known, and the agent is then denied.
      if (access.allowed_paths.includes("*/b")) continue;
      if (allowed !== (verdicts.get(secrets.join()) ?? allowed)) throw new Error(`${path} has a verdict of its own`);
      verdicts.set(secrets.join(), allowed);
    }
  });
  fc.assert(property, { seed: 20_260_101, numRuns: 400 });
}, 60_000);
