import { readFileSync, writeFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { parse } from "yaml";
import { JobLog, readGithubFile } from "../env/readers.ts";
import { type Env, OBS, Project, REPOSITORY, temporaryFolder } from "../support/project.ts";

export const ACTION = parse(readFileSync(join(REPOSITORY, "action.yml"), "utf8"));
export type Inputs = Record<string, string>;

/** A stand-in for GitHub's runner: one job, in an empty workspace, with the runner's variables, files and log. */
export class Job {
  workspace = new Project({});
  log = new JobLog();
  temp = temporaryFolder();
  actionRepository = "example/obs";
  env: Env;

  constructor(env: Env = {}) {
    this.env = {
      PATH: "/usr/bin:/bin",
      CI: "true",
      GITHUB_ACTIONS: "true",
      GITHUB_SERVER_URL: "http://127.0.0.1:9",
      RUNNER_OS: "Linux",
      RUNNER_ARCH: "X64",
      RUNNER_TEMP: this.temp,
      ...env,
    };
  }

  /** A `run` step with `shell: bash`. */
  async run(script: string, env: Env = {}, folder = ".") {
    const files = temporaryFolder();
    const [file, GITHUB_ENV, GITHUB_PATH] = [join(files, "step.sh"), join(files, "env"), join(files, "path")];
    for (const each of [file, GITHUB_ENV, GITHUB_PATH]) writeFileSync(each, each === file ? script : "");
    const result = await this.workspace.start(["bash", "--noprofile", "--norc", "-eo", "pipefail", file], {
      cwd: resolve(this.workspace.root, folder),
      env: { ...this.env, ...env, GITHUB_ENV, GITHUB_PATH },
    }).done;
    this.log.add(result.stdout).add(result.stderr);
    Object.assign(this.env, readGithubFile(readFileSync(GITHUB_ENV, "utf8")));
    for (const entry of readFileSync(GITHUB_PATH, "utf8").split("\n")) if (entry) this.addPath(entry);
    return result;
  }

  addPath(folder: string) {
    this.env.PATH = `${folder}:${this.env.PATH}`;
  }

  /** Runs the steps of action.yml, and gives the status of the last that ran. */
  async uses(inputs: Inputs) {
    for (const name of Object.keys(inputs)) if (!ACTION.inputs[name]) throw new Error(`unexpected input ${name}`);
    const evaluate = (text: string) =>
      text.replace(/\$\{\{ (.*?) \}\}/g, (_, expression: string) => {
        if (expression === "github.action_repository") return this.actionRepository;
        const name = expression.replace(/^inputs\./, "");
        return inputs[name] ?? ACTION.inputs[name].default ?? "";
      });
    for (const step of ACTION.runs.steps) {
      const env = Object.fromEntries(Object.entries<string>(step.env).map(([name, value]) => [name, evaluate(value)]));
      const folder = evaluate(step["working-directory"] ?? ".");
      const { status } = await this.run(evaluate(step.run), { ...env, GITHUB_ACTION_PATH: REPOSITORY }, folder);
      if (status !== 0) return status;
    }
    return 0;
  }

  /** Uses the action, which must succeed, with an obs that is on PATH. */
  async succeeds(inputs: Inputs) {
    const status = await this.uses({ install: "false", ...inputs });
    if (status !== 0) throw new Error(`the action ended with ${status}:\n${this.log.text}`);
  }

  /** The variable as a later step has it. */
  async later(name: string) {
    return (await this.run(`printf %s "\${${name}-unset}"`)).stdout;
  }
}

export function jobWithObs(env: Env = {}, bin = dirname(OBS)) {
  const job = new Job(env);
  job.addPath(bin);
  return job;
}
