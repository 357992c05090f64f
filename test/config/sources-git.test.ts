import { expect, test } from "bun:test";
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { forwardProxy, PrivateCa, type Seen, serve } from "../support/http.ts";
import { OBS, type Project, temporaryFolder, until } from "../support/project.ts";
import { failureOf, valuesOf, withSource } from "../support/sources.ts";
import { describeWith, tool } from "../support/tools.ts";

function repository(files: Record<string, string> = { "app.yaml": "a: 1" }) {
  const folder = temporaryFolder();
  const identity = ["-c", "user.name=test", "-c", "user.email=test@example.com"];
  const git = (...args: string[]) =>
    String(execFileSync(tool("git"), [...identity, ...args], { cwd: folder, env: { PATH: process.env.PATH } })).trim();
  const commit = (changes: Record<string, string> = {}) => {
    for (const [name, text] of Object.entries(changes)) {
      mkdirSync(dirname(join(folder, name)), { recursive: true });
      writeFileSync(join(folder, name), text);
    }
    git("add", "-A");
    git("commit", "-qm", "change");
    return git("rev-parse", "HEAD");
  };
  git("init", "-qb", "main");
  return { folder, git, commit, first: commit(files), source: { type: "git", url: folder, path: "app.yaml" } };
}

/** Git's own HTTP server program, for the repository in `folder`. */
function httpBackend(folder: string, { method, path, headers }: Seen, input: Buffer) {
  const [PATH_INFO, QUERY_STRING] = path.split("?");
  const env = {
    GIT_PROJECT_ROOT: folder,
    GIT_HTTP_EXPORT_ALL: "1",
    GIT_PROTOCOL: headers["git-protocol"],
    REQUEST_METHOD: method,
    CONTENT_TYPE: headers["content-type"],
    PATH_INFO,
    QUERY_STRING,
  };
  const output = execFileSync(tool("git"), ["http-backend"], { env, input });
  const type = /^Content-Type: (.*)\r/m.exec(String(output))![1]!;
  return new Response(output.subarray(output.indexOf("\r\n\r\n") + 4), { headers: { "content-type": type } });
}

function clonesOf(p: Project) {
  const folder = join(p.state, "sources", "git-v1");
  return readdirSync(folder).flatMap((name) => (name.endsWith(".lock") ? [] : [join(folder, name)]));
}

function isRunning(pid: string) {
  try {
    return !/\) Z/.test(readFileSync(`/proc/${pid}/stat`, "utf8"));
  } catch {
    return false;
  }
}

describeWith(["git", "openssl"], "a git source", () => {
  test("follows a branch through a rewrite, in a shallow clone, and names the commit", async () => {
    const repo = repository();
    repo.commit({ "app.yaml": "a: 2" });
    const p = withSource({ ...repo.source, ref: "main" });
    expect(await valuesOf(p)).toEqual({ a: 2 });
    expect(repo.git("--git-dir", clonesOf(p)[0]!, "rev-list", "--count", "--all")).toBe("1");
    repo.git("reset", "-q", "--hard", repo.first);
    const commit = repo.commit({ "app.yaml": "a: 3" });
    expect((await p.json("config show --provenance --json")).a).toMatchObject({
      value: 3,
      source: `git:${repo.folder}@${commit.slice(0, 12)}:app.yaml`,
    });
  });

  test("takes a tag or a commit, and fetches a commit only once", async () => {
    const repo = repository();
    repo.git("tag", "-am", "one", "v1");
    repo.commit({ "app.yaml": "a: 2" });
    expect(await valuesOf(withSource({ ...repo.source, url: `file://${repo.folder}`, ref: "v1" }))).toEqual({ a: 1 });
    const pinned = withSource({ ...repo.source, ref: repo.first });
    expect(await valuesOf(pinned)).toEqual({ a: 1 });
    rmSync(repo.folder, { recursive: true });
    expect(await valuesOf(pinned)).toEqual({ a: 1 });
  });

  test("loads at once share a clone, and one left by a killed git is replaced", async () => {
    const repo = repository();
    const p = withSource(repo.source);
    expect(await Promise.all([1, 2, 3, 4].map(() => valuesOf(p)))).toEqual(Array(4).fill({ a: 1 }));
    const [clone = "", ...others] = clonesOf(p);
    expect(others).toEqual([]);
    rmSync(join(clone, "obs-intact"));
    writeFileSync(join(clone, "shallow.lock"), "");
    repo.commit({ "app.yaml": "a: 2" });
    expect(await valuesOf(p)).toEqual({ a: 2 });
  });

  test("needs no home, and leaves alone the repository of a hook that runs it", async () => {
    const own = repository({ other: "" });
    const TMPDIR = temporaryFolder();
    const hook = { GIT_DIR: join(own.folder, ".git"), GIT_OBJECT_DIRECTORY: join(own.folder, ".git/objects") };
    const before = own.git("count-objects", "-v");
    expect(await valuesOf(withSource(repository().source), { ...hook, HOME: undefined, TMPDIR })).toEqual({ a: 1 });
    expect(readdirSync(TMPDIR)).toEqual([]);
    expect(own.git("count-objects", "-v")).toBe(before);
  });

  test("follows a link only within the repository", async () => {
    const repo = repository({ "real/app.yaml": "a: 1" });
    const outside = join(temporaryFolder(), "local.yaml");
    writeFileSync(outside, "a: local");
    symlinkSync("real/app.yaml", join(repo.folder, "app.yaml"));
    symlinkSync(outside, join(repo.folder, "out.yaml"));
    repo.commit();
    expect(await valuesOf(withSource(repo.source))).toEqual({ a: 1 });
    expect((await failureOf(withSource({ ...repo.source, path: "out.yaml" }))).message).toContain("leaves the repo");
  });

  test.each([
    [{ ref: "absent" }, "source_invalid"],
    [{ ref: "1".repeat(40) }, "source_invalid"],
    [{ path: "absent.yaml" }, "source_invalid"],
    [{ url: "absent" }, "source_invalid"],
    [{ url: "https://me:hunter2@127.0.0.1:9/a.git" }, "source_unavailable"],
    [{ token: "hunter2" }, "config_invalid"],
    [{ path: "../app.yaml" }, "config_invalid"],
    [{ ref: "--upload-pack=false" }, "config_invalid"],
    [{ ref: "main:refs/heads/x" }, "config_invalid"],
    [{ url: "--upload-pack=false" }, "config_invalid"],
    [{ url: "ext::false" }, "config_invalid"],
    [{ url: "ssh://-V/a.git" }, "config_invalid"],
    [{ url: "me:hunter2@git.invalid:a.git" }, "config_invalid"],
    [{ url: "http://me:hunter2@git.invalid/a.git" }, "config_invalid"],
    [{ url: "git://git.invalid/a.git" }, "config_invalid"],
  ])("%j gives %s", async (settings, code) => {
    const error = await failureOf(withSource({ ...repository().source, ...settings }));
    expect(error.code).toBe(code);
    expect(JSON.stringify(error)).not.toContain("hunter2");
  });

  test("says when git is not installed", async () => {
    const error = await failureOf(withSource(repository().source), { PATH: temporaryFolder() });
    expect(error.message).toContain("git is not installed");
  });

  test("over HTTPS, honours a private authority and a proxy, and keeps a login to itself", async () => {
    const repo = repository();
    const ca = new PrivateCa();
    await using proxy = await forwardProxy();
    await using server = await serve(
      (request, bytes) =>
        request.headers.authorization === `Basic ${btoa("me:hunter2/$x")}`
          ? httpBackend(repo.folder, request, bytes)
          : new Response(null, { status: 401, headers: { "www-authenticate": 'Basic realm="git"' } }),
      { tls: ca.issue() },
    );
    const anonymous = withSource({ ...repo.source, url: `${server.address}/.git` });
    expect((await failureOf(anonymous)).message).toContain("certificate");
    const env = { SSL_CERT_FILE: ca.file, HTTPS_PROXY: proxy.address };
    expect((await failureOf(anonymous, { ...env, NO_PROXY: "127.0.0.1" })).code).toBe("source_denied");
    expect(proxy.requests).toEqual([]);

    const url = `https://me:hunter2%2F$x@127.0.0.1:${server.port}/.git`;
    const p = withSource({ ...repo.source, url, stale_ok: true }, "", {
      "../home/.gitconfig": "[credential]\nhelper = store\n",
    });
    const GIT_TRACE = join(p.home, "arguments");
    const shown = await p.ok("config show --provenance --json", { env: { ...env, GIT_TRACE } });
    expect(JSON.parse(shown).a.source).toBe(`git:${server.address}/.git@${repo.first.slice(0, 12)}:app.yaml`);
    expect(proxy.requests).toContain(`CONNECT 127.0.0.1:${server.port}`);
    expect(readFileSync(GIT_TRACE, "utf8")).toContain("remote-https");
    expect(await p.shell('grep -rl hunter2 "$HOME"')).toMatchObject({ status: 1, stdout: "" });

    const byToken = withSource({ ...repo.source, url: url.replace(":hunter2%2F$x", ""), token: "hunter2/$x" });
    const all = await byToken.ok("config show --json", { env });
    expect(JSON.parse(all).a).toBe(1);
    expect(all).not.toContain("hunter2");
  });

  test("reaches user@host:path through the user's ssh command", async () => {
    const repo = repository();
    const p = withSource({ ...repo.source, url: `git@localhost:${repo.folder}` }, "", {
      ssh: '#!/bin/sh\nfor last; do :; done\nexec sh -c "$last"\n',
    });
    expect(await valuesOf(p, { GIT_SSH_COMMAND: p.path("ssh") })).toEqual({ a: 1 });
  });

  test.each(["the timeout", "the death of obs"])("all that git started ends at %s", async (end) => {
    const source = { type: "git", url: "git@localhost:a.git", path: "a.yaml" };
    const p = withSource({ ...source, timeout_ms: end === "the timeout" ? 1500 : 60_000 }, "", {
      ssh: '#!/bin/sh\ntrap "" TERM\nsleep 300 &\necho $! > "$HOME/pid"\nwait\n',
    });
    const { child, done } = p.start([OBS, "config", "show"], { env: { GIT_SSH_COMMAND: p.path("ssh") } });
    const file = join(p.home, "pid");
    const pid = await until(() => existsSync(file) && readFileSync(file, "utf8").trim());
    if (end === "the timeout") expect((await done).stderr).toContain("source_unavailable");
    else child.kill("SIGKILL");
    expect(await until(() => !isRunning(String(pid)))).toBe(true);
  });
});
