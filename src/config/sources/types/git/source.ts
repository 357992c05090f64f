import { existsSync } from "node:fs";
import { join, posix } from "node:path";
import { ObsError, systemCode } from "../../../../platform/errors.ts";
import { writeSafely } from "../../../../platform/files.ts";
import { LIMITS } from "../../../../platform/limits.ts";
import { formatOf } from "../../../formats/index.ts";
import type { DocumentPart, Source, SourceContext } from "../../source.ts";
import type { GitSettings } from "../settings.ts";
import { withCloneFolder } from "./clone.ts";
import { type Git, gitIn } from "./command.ts";
import { gitFailure } from "./failure.ts";
import { type Remote, remoteOf, withToken } from "./remote.ts";

/** Holds the last commit fetched, so that the next fetch brings only what is new. */
const FETCHED = "refs/obs/fetched";
const COMMIT_ID = /^[\da-f]{40}$/;

export function gitSource(settings: GitSettings, context: SourceContext): Source {
  return new GitSource(settings, context);
}

/** Nothing is checked out: the file is read from git's objects, so no link or filter can reach this machine. */
class GitSource implements Source {
  readonly #context: SourceContext;
  readonly #remote: Remote;
  readonly #ref: string;
  readonly #path: string;
  readonly #format: DocumentPart["format"];
  readonly #name: string;

  constructor({ url, token, ref = "HEAD", path, format }: GitSettings, context: SourceContext) {
    this.#context = context;
    this.#remote = withToken(remoteOf(url, context.root), token?.trim());
    this.#ref = ref;
    this.#path = posix.normalize(path).replace(/^\//, "");
    this.#format = format ?? formatOf(path) ?? "yaml";
    this.#name = `git:${this.#remote.name}@${ref}`;
    if (/^[-+]|[\p{Cc} ~^:?*[\\]|\.\.|@\{/u.test(ref)) {
      throw new ObsError("config_invalid", `the ref of the source git:${this.#remote.name} is not a name git allows`, {
        hint: "Set ref to a branch, a tag or a whole commit id.",
      });
    }
    if (/^\.\.(\/|$)|\p{Cc}/u.test(this.#path)) {
      throw new ObsError("config_invalid", `the path of the source ${this.#name} is not inside its repository`, {
        hint: "Give the file's path from the top of the repository.",
      });
    }
  }

  load(signal: AbortSignal): Promise<DocumentPart[]> {
    return withCloneFolder(`${this.#remote.url}\n${this.#ref}`, this.#context, signal, async (folder) => {
      const git = gitIn(folder, this.#remote, this.#context.variables, signal);
      try {
        return [await this.#read(git, await this.#fetch(git, folder))];
      } catch (error) {
        if (systemCode(error) !== "ENOENT") throw error;
        throw new ObsError("source_unavailable", `cannot fetch the source ${this.#name}: git is not installed`, {
          hint: "Install git, or add its folder to PATH.",
        });
      }
    });
  }

  async #fetch(git: Git, folder: string): Promise<string> {
    if (!existsSync(join(folder, "HEAD"))) await this.#output(git, ["init", "--quiet", "--bare", "--template="]);
    else if (COMMIT_ID.test(this.#ref)) return this.#ref;
    const options = ["--quiet", "--depth=1", "--no-tags", "--no-recurse-submodules"];
    const fetch = ["fetch", ...options, "--", this.#remote.url, `+${this.#ref}:${FETCHED}`];
    const authorities = await this.#authorities(folder);
    await this.#output(git, [...authorities, ...fetch]);
    return String(await this.#output(git, ["rev-parse", "--verify", `${FETCHED}^{commit}`])).trim();
  }

  /** Git reads none of the usual variables for a private authority. */
  async #authorities(folder: string): Promise<string[]> {
    const { variables } = this.#context;
    const named = variables.SSL_CERT_FILE || variables.SSL_CERT_DIR || variables.NODE_EXTRA_CA_CERTS;
    if (!named || !this.#remote.url.startsWith("https:")) return [];
    const { allAuthorities } = await import("../../../../platform/http/trust.ts");
    const file = join(folder, "authorities.pem");
    writeSafely(file, `${allAuthorities(variables).join("\n")}\n`);
    return ["-c", `http.sslCAInfo=${file}`];
  }

  async #read(git: Git, commit: string): Promise<DocumentPart> {
    const name = `git:${this.#remote.name}@${commit.slice(0, 12)}:${this.#path}`;
    const check = ["cat-file", "--batch-check", "--follow-symlinks"];
    const found = String(await this.#output(git, check, `${commit}:${this.#path}\n`));
    const [, blob, size] = /^([\da-f]+) blob (\d+)\n$/.exec(found) ?? [];
    if (!blob) {
      const cause = found.startsWith("symlink ") ? "is a link that leaves the repository" : "is not a file there";
      throw new ObsError("source_invalid", `the source ${name} ${cause}`, {
        hint: "Set path to a committed file, from the top of the repository.",
      });
    }
    if (Number(size) > LIMITS.configFileBytes) {
      throw new ObsError("source_invalid", `the source ${name} is past the limit of ${LIMITS.configFileBytes} bytes`, {
        hint: "Check that path names a config file.",
      });
    }
    return { name, bytes: await this.#output(git, ["cat-file", "blob", blob]), format: this.#format };
  }

  async #output(git: Git, args: readonly string[], input?: string): Promise<Buffer> {
    const { ok, output, complaint } = await git(args, input);
    if (!ok) throw gitFailure(this.#name, complaint);
    return output;
  }
}
