// Two branches change one store, and one of them removes a recipient. local-merge.test.ts has the finer cases.
import { expect, test } from "bun:test";
import { person, STORE } from "../secrets/local-support.ts";
import { codeOf } from "../secrets/rotation-support.ts";
import { project } from "../support/project.ts";
import { describeWith, tool } from "../support/tools.ts";
import { snapshot } from "./steps.ts";

async function diverged() {
  const p = project();
  const git = async (args: string) => {
    const identity = ["-c", "user.name=test", "-c", "user.email=test@example.com"];
    const command = [tool("git"), ...identity, ...args.split(" ")];
    const { status, stderr } = await p.start(command, { env: { GIT_CONFIG_NOSYSTEM: "1" } }).done;
    if (status !== 0) throw new Error(`git ${args}: ${stderr}`);
  };
  const commit = async (args: string, { env }: { env: Record<string, string> }, stdin?: string) => {
    await p.ok(`secrets ${args}`, { env, stdin });
    await git("add -A");
    await git("commit -qm change");
  };
  const [owner, leaver] = [await person(p, "owner"), await person(p, "leaver")];
  await git("init -qb removal");
  await owner.set({ same: "old", ours: "old", theirs: "old", both: "old", deleted: "old" });
  await commit(`recipients add leaver ${leaver.publicKey}`, owner);
  await git("branch work");
  await commit("recipients remove leaver", owner);
  for (const path of ["ours", "both"]) await commit(`set ${path}`, owner, "after the removal");
  await git("checkout -q work");
  for (const path of ["theirs", "both", "added"]) await commit(`set ${path}`, leaver, "by the leaver");
  await commit("delete deleted", leaver);
  return { p, git, owner, leaver, restore: snapshot(p) };
}

describeWith(["git"], "every secret is readable or reported by name", () => {
  let prepared: ReturnType<typeof diverged> | undefined;

  test.each([
    ["removal", "merge --no-edit work"],
    ["work", "merge --no-edit removal"],
    ["removal", "rebase work"],
    ["work", "rebase removal"],
  ])("on %s, after git %s", async (branch, join) => {
    prepared ??= diverged();
    const { p, git, owner, leaver, restore } = await prepared;
    restore();
    await git(`checkout -q ${branch}`);
    await git(join);
    const values = { added: "by the leaver", ours: "after the removal", same: "old", theirs: "by the leaver" };
    expect(await owner.all()).toEqual({ ...values, both: "store_conflict" });
    const conflict = await p.obs("secrets get both", owner);
    expect([codeOf(conflict), conflict.stderr]).toEqual(["store_conflict", expect.stringContaining("both")]);
    expect(codeOf(await p.obs("secrets get ours", leaver))).toBe("store_not_recipient");

    await p.ok("secrets set both", { env: owner.env, stdin: "settled" });
    expect(await owner.all()).toEqual({ ...values, both: "settled" });
    expect(p.read(STORE)).not.toMatch(new RegExp(`^key .*${leaver.publicKey}`, "m"));
    const { secrets } = await p.json("secrets status --json", owner);
    const known = secrets.filter(({ exposedTo }) => exposedTo.length > 0).map(({ path }) => path);
    expect(known).toEqual(["added", "same", "theirs"]);
  });
});
