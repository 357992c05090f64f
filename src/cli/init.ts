import { join, relative, resolve } from "node:path";
import { withIgnoreRule } from "../config/edit/ignore-rule.ts";
import { extendsFile, parentsOf } from "../config/read/parents.ts";
import { EXTENDS, findProject, holdsProject, namesIn, projectMarks, realPathOf } from "../config/read/project.ts";
import { EXIT } from "../platform/error-codes.ts";
import { ObsError } from "../platform/errors.ts";
import { readIfPresent, writeSafely } from "../platform/files.ts";
import { PROJECT_FOLDER } from "../platform/folders.ts";
import { toJson } from "../platform/json.ts";
import { print } from "../platform/stdio.ts";
import type { Invocation } from "./command.ts";
import { editorSchemaText } from "./config/schema.ts";

/** This is not schema.json, which is the project's own and applies to the merged config. */
const EDITOR_SCHEMA = "editor.schema.json";
const MODELINE = "# yaml-language-server: $schema=";

const CONFIG = `# What holds in every environment. This file outranks those in env/, so a value
# that an environment should be able to change belongs in env/_default.yaml.

run:
  # Each secret under app/ becomes a variable: app/api-key is API_KEY.
  env_from:
    - secrets: app/*
      optional: true # no warning while there is none
`;

const CHILD_CONFIG = `# What holds for this project in every environment. It is merged over the
# config.yaml of the project that the file "extends" names.

# run:
#   env:
#     PORT: 3000
`;

const CHILD_NEXT_STEPS = `Next, see what it inherits:
  obs config show --provenance`;

const DEFAULTS = `# Defaults for every environment. env/NAME.yaml overrides them under \`obs -e NAME\`.

log_level: info

run:
  # Variables for the command of \`obs run\`.
  env:
    LOG_LEVEL: \${config:log_level}
    # DATABASE_URL: postgres://app:\${secret:database/password|url}@localhost/app
`;

const PRODUCTION = `# Merged over _default.yaml under \`obs -e production\`.

log_level: warn
`;

const NEXT_STEPS = `Next, store a secret and hand it to a command:
  obs secrets set app/api-key
  obs run -- printenv API_KEY`;

/** All may read it, like any file that is committed. */
const MODE = 0o664;

export async function run({ cwd, log, has, value }: Invocation): Promise<number> {
  const folder = join(cwd, PROJECT_FOLDER);
  // The folder may be there without a project in it: a notes app uses the same name.
  const existing = namesIn(folder)
    .sort()
    .find((name) => projectMarks().includes(name));
  if (existing) {
    throw new ObsError("already_exists", "this folder already holds a project", {
      place: { source: join(PROJECT_FOLDER, existing) },
      hint: has("extends")
        ? `Nothing was changed. To give it a parent, write that project's relative path in ${PROJECT_FOLDER}/${EXTENDS}.`
        : "Nothing was changed. See its config with obs config show.",
    });
  }
  const asked = value("extends");
  const parent = asked === undefined ? undefined : pathToParent(cwd, asked);
  const enclosing = parent === undefined ? findProject(cwd) : undefined;
  // A sample value in a child would hide its parent's.
  const samples =
    parent === undefined
      ? {
          "config.yaml": `${MODELINE}${EDITOR_SCHEMA}\n${CONFIG}`,
          "env/_default.yaml": `${MODELINE}../${EDITOR_SCHEMA}\n${DEFAULTS}`,
          "env/production.yaml": `${MODELINE}../${EDITOR_SCHEMA}\n${PRODUCTION}`,
        }
      : { [EXTENDS]: `${parent}\n`, "config.yaml": `${MODELINE}${EDITOR_SCHEMA}\n${CHILD_CONFIG}` };
  const files = Object.entries({
    ".gitignore": withIgnoreRule(join(folder, ".gitignore")),
    [EDITOR_SCHEMA]: readIfPresent(join(folder, EDITOR_SCHEMA)) ? undefined : editorSchemaText(),
    ...samples,
  });
  const written: string[] = [];
  for (const [name, content] of files) {
    if (content === undefined) continue;
    writeSafely(join(folder, name), content, MODE);
    written.push(join(PROJECT_FOLDER, name));
  }
  if (has("json")) print(`${toJson({ root: cwd, written }, 2)}\n`);
  else log.info(["wrote", ...written.map((name) => `  ${name}`), parent ? CHILD_NEXT_STEPS : NEXT_STEPS].join("\n"));
  if (enclosing) {
    const path = relative(cwd, enclosing);
    log.info(
      `this project is inside the one at ${path}, and takes nothing from it. obs init --extends ${path} would have ` +
        `built on it; to do so now, write ${path} in ${PROJECT_FOLDER}/${EXTENDS} and remove the sample values`,
    );
  }
  return EXIT.ok;
}

/** Returns the path as the extends file holds it, once the whole chain has proved sound. */
function pathToParent(root: string, asked: string): string {
  const parent = realPathOf(resolve(root, asked));
  if (!holdsProject(parent)) {
    throw new ObsError("no_project", `there is no project in ${asked || "that folder"} to extend`, {
      place: { source: "--extends" },
      hint: `Name the folder that holds ${PROJECT_FOLDER}/, or run obs init there first.`,
    });
  }
  const relativePath = relative(root, parent);
  // Without the dot, a name that starts with # would be a comment.
  const path = relativePath.startsWith("..") ? relativePath : `./${relativePath}`;
  Array.from(parentsOf(root, (file) => (file === extendsFile(root) ? Buffer.from(path) : readIfPresent(file))));
  return path;
}
