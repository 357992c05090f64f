import { readdirSync, readFileSync, statSync } from "node:fs";
import { isAbsolute, join } from "node:path";
import type { Variables } from "../../platform/environment.ts";
import { orUndefined } from "../../platform/files.ts";

/** Each provider's descriptor adds its vendor's own. */
const USUAL_CREDENTIALS = [
  "~/.ssh ~/.gnupg $GNUPGHOME $SSH_AUTH_SOCK $XAUTHORITY ~/.Xauthority ~/.ICEauthority ~/.dbus ~/.pki",
  "~/.docker $DOCKER_CONFIG $DOCKER_CERT_PATH $XDG_CONFIG_HOME/containers $REGISTRY_AUTH_FILE ~/.colima ~/.lima",
  "$XDG_DATA_HOME/keyrings $XDG_DATA_HOME/kwalletd $XDG_DATA_HOME/python_keyring ~/.gnome2/keyrings",
  "~/.netrc $NETRC ~/.git-credentials $XDG_CONFIG_HOME/git/credentials ~/.git-credential-cache $XDG_CACHE_HOME/git",
  "$XDG_CONFIG_HOME/gh $GH_CONFIG_DIR $XDG_CONFIG_HOME/hub $XDG_CONFIG_HOME/glab-cli",
  "~/.npmrc $NPM_CONFIG_USERCONFIG ~/.npm ~/.yarnrc.yml ~/.pypirc ~/.gem/credentials ~/.bundle/config",
  "~/.cargo/credentials ~/.cargo/credentials.toml ~/.m2/settings.xml ~/.gradle/gradle.properties",
  "~/.terraform.d ~/.terraformrc ~/.pulumi/credentials.json ~/.oci $XDG_CONFIG_HOME/doctl $XDG_CONFIG_HOME/rclone",
  "~/.pgpass ~/.my.cnf ~/.s3cfg ~/.boto $XDG_CONFIG_HOME/helm $XDG_CONFIG_HOME/age $XDG_CONFIG_HOME/fnox",
  "~/.bash_history ~/.zsh_history $XDG_DATA_HOME/fish/fish_history $HISTFILE",
  "~/.mozilla $XDG_CONFIG_HOME/google-chrome $XDG_CONFIG_HOME/chromium $XDG_CONFIG_HOME/BraveSoftware",
  // A CI runner keeps each step's script here, with its secrets filled in, and systemd a service's credentials.
  "$RUNNER_TEMP $CREDENTIALS_DIRECTORY",
  // Root owns these, and so needs no capability to read them.
  "/etc/shadow /etc/shadow- /etc/gshadow /etc/gshadow- /etc/ssl/private /etc/krb5.keytab /etc/kubernetes /etc/rancher",
].flatMap((line) => line.split(" "));

const XDG_DEFAULTS: Readonly<Record<string, string>> = {
  XDG_CONFIG_HOME: ".config",
  XDG_DATA_HOME: ".local/share",
  XDG_STATE_HOME: ".local/state",
  XDG_CACHE_HOME: ".cache",
};

/** Fills in a leading `~` or `$NAME`. An XDG folder gives its usual place too, and a variable may hold a list. */
export function expandPlace(place: string, variables: Variables, homes: readonly string[]): string[] {
  const [, home, name, rest = ""] = /^(?:(~)|\$(\w+))(\/.*)?$/s.exec(place) ?? [];
  if (home) return homes.map((each) => each + rest);
  if (!name) return [place];
  const usual = XDG_DEFAULTS[name];
  const bases = [...(variables[name]?.split(":") ?? []), ...(usual ? homes.map((each) => join(each, usual)) : [])];
  return bases.filter(Boolean).map((base) => base + rest);
}

export function usualCredentials(): string[] {
  const hostKeys = (orUndefined(() => readdirSync("/etc/ssh")) ?? []).filter((name) => name.endsWith("_key"));
  return [...USUAL_CREDENTIALS, ...hostKeys.map((name) => `/etc/ssh/${name}`)];
}

/** Lists the Unix sockets that are bound now. A read-only mount does not stop a connection to one. */
export function boundSockets(): string[] {
  const table = orUndefined(() => readFileSync("/proc/net/unix", "utf8")) ?? "";
  const paths = new Set(table.split("\n").map((line) => /^(?:\S+ +){7}(.*)/.exec(line)?.[1] ?? ""));
  return [...paths].filter((path) => isAbsolute(path) && orUndefined(() => statSync(path).isSocket()));
}
