import { expect, test } from "bun:test";
import { existsSync } from "node:fs";
import { project } from "../support/project.ts";

const MARK = '#!/bin/sh\n: > "$HOME/ran"\ncat\n';
const COMMIT = "git init -q && git add -A && git -c user.name=a -c user.email=a@example.com commit -qm a";
const STALE = "touch -t 200101010000 data";

test.each([
  ["a filter in its settings", `git config filter.f.clean ./mark && ${STALE}`, ""],
  ["a filter of the user's that its attributes choose", `git config --global filter.f.clean ./mark && ${STALE}`, ""],
  [
    "a submodule's filter",
    `mkdir sub && cp data mark .gitattributes sub && (cd sub && ${COMMIT}) && ${COMMIT} &&
     cd sub && git config filter.f.clean ./mark && ${STALE}`,
    "",
  ],
  [
    "the fetch of a missing object",
    `git config core.repositoryFormatVersion 1 && git config extensions.partialClone origin &&
     git config remote.origin.url "$PWD" && git config remote.origin.uploadpack "$PWD/mark </dev/null" &&
     rm .git/objects/$(git rev-parse HEAD | sed 's|..|&/|')`,
    "",
  ],
  ["a git of its own on PATH", "mkdir bin && cp mark bin/git", "bin"],
])("a repository cannot make an offline check run %s", async (_title, setUp, bin) => {
  const config = "g: ['${git:dirty:-none}', '${git:tag:-none}', '${git:hash:-none}', '${git:branch:-none}']";
  const p = project(config, { mark: MARK, data: "a", ".gitattributes": "data filter=f" });
  expect((await p.shell(`${COMMIT} && ${setUp}`)).status).toBe(0);
  const env = bin ? { PATH: `${p.path(bin)}:${bin}:${p.env.PATH}` } : {};
  await p.ok("config validate", { env });
  expect((await p.json("config show --offline --json", { env })).g[3]).not.toBe("none");
  expect(existsSync(`${p.home}/ran`)).toBe(false);
  await p.ok("config show", { env });
  expect(existsSync(`${p.home}/ran`)).toBe(true);
});

test("an offline check still knows whether the tree is dirty", async () => {
  const p = project("dirty: ${git:dirty}", { data: "a", ".gitattributes": "data filter=f" });
  await p.shell(`${COMMIT} && git config filter.f.clean cat && git config filter.f.required true && ${STALE}`);
  expect(await p.ok("config get dirty --offline")).toBe("false\n");
  p.write({ data: "b" });
  expect(await p.ok("config get dirty --offline")).toBe("true\n");
});
