import { expect, test } from "bun:test";
import { readdirSync, symlinkSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import manifest from "../../package.json";
import { copySource, INSTALL_TIMEOUT_MS } from "../support/install.ts";
import { Project, REPOSITORY } from "../support/project.ts";

function checkout() {
  const p = new Project({});
  copySource(p.root);
  symlinkSync(join(REPOSITORY, "node_modules"), p.path("node_modules"));
  // With the user's own npm settings and cache.
  const env = { ...process.env, HOME: homedir() };
  const build = (target: string) =>
    p.start([process.execPath, "scripts/build-binary.ts", "--target", target], { env }).done;
  return { p, build };
}

test(
  "a release build runs, and matches its checksum",
  async () => {
    const { p, build } = checkout();
    const target = `${process.platform}-${process.arch}`;
    expect((await build(target)).stderr).toEndWith(`built dist/release/obs-${target}\n`);
    const check = process.platform === "darwin" ? "shasum -a 256" : "sha256sum";
    const { stdout } = await p.shell(`cd dist/release && ${check} --strict -c SHA256SUMS && ./obs-${target} --version`);
    expect(stdout).toBe(`obs-${target}: OK\nobs ${manifest.version}\n`);
  },
  INSTALL_TIMEOUT_MS,
);

test("an unknown target is refused with the known ones, and nothing is built", async () => {
  const { p, build } = checkout();
  const { status, stderr } = await build("windows-x64");
  expect([status, stderr]).toEqual([1, expect.stringMatching(/no target "windows-x64".*linux-arm64-musl/)]);
  expect(readdirSync(p.root)).not.toContain("dist");
});

test("an install compiles with the same Bun as a checkout", () => {
  expect(new Set(Object.values(manifest.optionalDependencies))).toEqual(new Set([manifest.devDependencies.bun]));
});
