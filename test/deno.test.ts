// What obs does in its own way where it has no libc. The suite's second pass covers the commands under Deno.
import { beforeAll, expect, test } from "bun:test";
import { writeDenoCommand } from "../scripts/deno-pass.ts";
import { project, REPOSITORY, temporaryFolder, until } from "./support/project.ts";
import { describeWith, tool } from "./support/tools.ts";

describeWith(["deno"], "a command under Deno", () => {
  let obs: string;
  beforeAll(() => {
    obs = writeDenoCommand(temporaryFolder());
  });

  test("gets a SIGTERM sent to obs, which then dies of it too", async () => {
    const { child, done, output } = project().start([obs, "run", "--", "sh", "-c", "echo up; exec sleep 60"]);
    await until(() => output().stdout);
    child.kill("SIGTERM");
    expect(await done).toMatchObject({ signal: "SIGTERM", stderr: "" });
  });

  test("that crashes gives 128 + N, and obs does not crash", async () => {
    const result = await project().start([obs, "run", "--", "sh", "-c", "kill -SEGV $$"]).done;
    expect(result).toMatchObject({ status: 139, stderr: "" });
  });

  test("that Deno may not start is refused with the flag to add", async () => {
    const deno = [tool("deno"), "run", "--no-lock", "-A", "--deny-run", `${REPOSITORY}/src/main.ts`];
    const { status, stderr } = await project().start([...deno, "run", "--", "true"]).done;
    expect([status, stderr]).toEqual([125, expect.stringContaining("Run Deno with --allow-run.")]);
  });

  test("runs through sh if it has no #! line", async () => {
    const p = project("", { plain: "echo plain $1" });
    const result = await p.shell(`chmod +x plain; ${obs} run -- ./plain a`);
    expect(result).toMatchObject({ status: 0, stderr: "", stdout: "plain a\n" });
  });
});
