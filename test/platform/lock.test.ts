import { describe, expect, test } from "bun:test";
import { statSync } from "node:fs";
import { join } from "node:path";
import { acquireLock, tryLock, withLock } from "../../src/platform/lock.ts";
import { project, REPOSITORY, until } from "../support/project.ts";
import { describeWith, tool } from "../support/tools.ts";

const source = (name: string) => JSON.stringify(join(REPOSITORY, "src/platform", name));

const SCRIPTS = {
  "hold.mts": `
    import { acquireLock } from ${source("lock.ts")};
    const lock = await acquireLock("the.lock");
    console.log("held");
    setTimeout(() => lock.release(), 60_000);
  `,
  "count.mts": `
    import { readFileSync } from "node:fs";
    import { writeSafely } from ${source("files.ts")};
    import { withLock } from ${source("lock.ts")};
    import { sleep } from ${source("time.ts")};
    const increment = async () => {
      const count = Number(readFileSync("count", "utf8"));
      await sleep(2);
      writeSafely("count", String(count + 1));
    };
    await Promise.all(Array.from({ length: 10 }, () => withLock("the.lock", increment)));
  `,
  count: "0",
};

function acrossProcesses(runtime: () => string[]) {
  test("it excludes another process until kill -9 releases it", async () => {
    const app = project("", SCRIPTS);
    const holder = app.start([...runtime(), "hold.mts"]);
    try {
      await until(() => holder.output().stdout.includes("held"));
      expect(tryLock(app.path("the.lock"))).toBeUndefined();
    } finally {
      holder.child.kill("SIGKILL");
      await holder.done;
    }
    const lock = tryLock(app.path("the.lock"));
    expect(lock).toBeDefined();
    lock!.release();
  });

  test("no update is lost, within a process or between several", async () => {
    const app = project("", SCRIPTS);
    const runtimes = [runtime(), runtime(), [process.execPath]];
    const results = await Promise.all(runtimes.map((each) => app.start([...each, "count.mts"]).done));
    expect(results.map(({ status }) => status)).toEqual([0, 0, 0]);
    expect(app.read("count")).toBe("30");
  });
}

describe("the lock", () => {
  acrossProcesses(() => [process.execPath]);

  test("the wait is bounded, and a failed attempt does not loosen the holder's grip", async () => {
    const app = project("", {
      "try.mts": `import { tryLock } from ${source("lock.ts")}; console.log(tryLock("the.lock") ? "free" : "taken");`,
    });
    const path = app.path("the.lock");
    await withLock(path, async () => {
      await expect(acquireLock(path, { timeoutMs: 30 })).rejects.toMatchObject({ code: "lock_timeout" });
      expect((await app.start([process.execPath, "try.mts"]).done).stdout).toBe("taken\n");
    });
    expect(statSync(path).mode & 0o777).toBe(0o600);
  });

  test("work that throws releases it", async () => {
    const path = project().path("the.lock");
    await expect(withLock(path, () => Promise.reject(new Error("failed")))).rejects.toThrow("failed");
    expect(await withLock(path, () => "again", { timeoutMs: 1 })).toBe("again");
  });
});

describeWith(["node22"], "the lock under Node 22", () => {
  acrossProcesses(() => [tool("node22"), "--experimental-strip-types"]);
});
